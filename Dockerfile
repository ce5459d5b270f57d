FROM rust:1.95.0-bookworm AS build
# Overrides rust-toolchain.toml, whose linters the build would download and not use.
ENV RUSTUP_TOOLCHAIN=$RUST_VERSION
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo build --release --locked --bin esm && cp target/release/esm /esm

FROM debian:12.11-slim
# curl is for health checks.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --create-home --home-dir /var/lib/esm esm
COPY --from=build /esm /usr/local/bin/esm
USER 10001:10001
# The default data directory and state directory are under it.
WORKDIR /var/lib/esm
EXPOSE 8080
ENTRYPOINT ["esm"]
CMD ["serve"]
