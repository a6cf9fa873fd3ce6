<?xml version="1.0" encoding="UTF-8"?>
<TileMapService version="1.0.0" services="https://tiles.example/">
  <TileMaps>
    <TileMap title="Hills" srs="EPSG:4326" profile="global-geodetic" href="https://tiles.example/1.0.0/hills"/>
  </TileMaps>
</TileMapService>
