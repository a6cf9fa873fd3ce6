<?xml version="1.0" encoding="UTF-8"?>
<TileMap version="1.0.0" tilemapservice="https://tiles.example/1.0.0/">
  <Title>Höhen &amp; Täler</Title>
  <SRS>EPSG:4326</SRS>
  <BoundingBox minx="-180" miny="-90" maxx="180" maxy="90"/>
  <Origin x="-180" y="-90"/>
  <TileFormat width="256" height="256" mime-type="image/png" extension="png"/>
  <TileSets profile="global-geodetic">
    <TileSet href="https://tiles.example/1.0.0/hills/0" units-per-pixel="0.703125" order="0"/>
    <TileSet href="1" units-per-pixel="0.3515625" order="1"/>
  </TileSets>
</TileMap>
