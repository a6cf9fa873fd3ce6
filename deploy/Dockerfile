# From the top of the repository: docker build -f deploy/Dockerfile -t terrapace .

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo install --locked --path . --root /out

FROM debian:bookworm-slim
# The system's authorities are what a rediss:// URL is checked against.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/bin/terrapace /usr/local/bin/
RUN install -d -o 10001 -g 10001 /var/cache/terrapace
USER 10001:10001
VOLUME /var/cache/terrapace
EXPOSE 8080 9464
ENTRYPOINT ["terrapace"]
CMD ["serve", "--config", "/etc/terrapace/terrapace.toml"]
