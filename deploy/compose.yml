# The proxy with Redis, Prometheus and Grafana:
#
#   UPSTREAM=https://tiles.example/world docker compose -f deploy/compose.yml up --build
#
# Tiles are at http://localhost:8080/world and the dashboard at http://localhost:3000.

services:
  terrapace:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    environment:
      UPSTREAM: ${UPSTREAM:?set it to the URL of a tileset}
      KIND: ${KIND:-quantized-mesh}
      RATE: ${RATE:-256kbit}
    ports:
      - "8080:8080"
      # The admin port takes purges from anyone who reaches it.
      - "127.0.0.1:9464:9464"
    volumes:
      # A folder, since a mounted file would not follow an editor that replaces it.
      - ./compose:/etc/terrapace:ro
      - cache:/var/cache/terrapace
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    ulimits:
      nofile: 65536
    # Longer than limits.shutdown_timeout.
    stop_grace_period: 40s
    restart: unless-stopped
    depends_on:
      - redis

  redis:
    image: redis:7.2-alpine
    # Every record has an expiry and the log of purges has none, so this never evicts the log.
    command: ["redis-server", "--maxmemory", "512mb", "--maxmemory-policy", "volatile-lru", "--save", ""]
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    ports:
      - "127.0.0.1:9090:9090"
    volumes:
      - ./compose/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../grafana/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/terrapace/terrapace.json
    ports:
      - "127.0.0.1:3000:3000"
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/dashboards/terrapace:ro
    restart: unless-stopped
    depends_on:
      - prometheus

volumes:
  cache:
  prometheus:
