# Three nodes, PostgreSQL and Jaeger, on this machine's loopback:
#   export ADVM_TOKEN=$(openssl rand -hex 32) POSTGRES_PASSWORD=$(openssl rand -hex 16)
#   docker compose -f deploy/compose.yaml up --build
name: advm

x-node: &node
  build: { context: .., dockerfile: deploy/Dockerfile }
  environment:
    ADVM_STORE: postgres://advm@postgres/advm
    PGPASSWORD: ${POSTGRES_PASSWORD:?set it to a secret}
    ADVM_ADMIN_TOKEN: ${ADVM_TOKEN:?set it to a secret of 16 characters or more}
    ADVM_TOKEN: ${ADVM_TOKEN}
    ADVM_TRACE_URL: http://127.0.0.1:16686/trace/{trace_id}
    OTEL_EXPORTER_OTLP_ENDPOINT: http://jaeger:4318
  depends_on: [postgres, jaeger]
  healthcheck: { test: [CMD, advm, nodes], interval: 5s, start_period: 30s }
  read_only: true
  cap_drop: [ALL]
  restart: unless-stopped
  stop_grace_period: 35s

services:
  node-1: { <<: *node, hostname: node-1, ports: ["127.0.0.1:7420:7420"] }
  node-2: { <<: *node, hostname: node-2, ports: ["127.0.0.1:7421:7420"] }
  node-3: { <<: *node, hostname: node-3, ports: ["127.0.0.1:7422:7420"] }
  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: advm
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
    volumes: [data:/var/lib/postgresql/data]
    restart: unless-stopped
  jaeger:
    image: jaegertracing/all-in-one:1.62.0
    ports: ["127.0.0.1:16686:16686"]
    restart: unless-stopped

volumes:
  data:
