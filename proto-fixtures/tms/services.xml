<?xml version="1.0" encoding="UTF-8"?>
<Services>
  <TileMapService title="Terrain" version="1.0.0" href="https://tiles.example/1.0.0/"/>
</Services>
