# From the repository's root: docker build -f deploy/Dockerfile -t advm .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked --bin advm

FROM debian:bookworm-slim
RUN useradd --system --uid 10001 --create-home --home-dir /var/lib/advm advm
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/target/release/advm /usr/local/bin/
USER 10001
WORKDIR /var/lib/advm
# It refuses to listen there without ADVM_ADMIN_TOKEN or ADVM_MESH_AUTH.
ENV ADVM_LISTEN=0.0.0.0:7420
EXPOSE 7420
ENTRYPOINT ["advm"]
CMD ["serve"]
