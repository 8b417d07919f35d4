# Set SISIFO_TOKEN, SISIFO_ADMIN_TOKEN and POSTGRES_PASSWORD, then:
#   docker compose -f deploy/docker/compose.yaml up --build --scale worker=4
name: sisifo

x-sisifo: &sisifo
  build:
    context: ../..
    dockerfile: deploy/docker/Dockerfile
  init: true
  restart: unless-stopped

services:
  database:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: sisifo
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, sisifo]
      interval: 2s
      retries: 30
    volumes:
      - database:/var/lib/postgresql/data

  server:
    <<: *sisifo
    command: [sisifo-server, --db, "postgresql://sisifo@database/sisifo"]
    environment:
      PGPASSWORD: ${POSTGRES_PASSWORD:?}
      SISIFO_TOKEN: ${SISIFO_TOKEN:?}
      SISIFO_ADMIN_TOKEN: ${SISIFO_ADMIN_TOKEN:?}
    depends_on:
      database:
        condition: service_healthy
    ports:
      - "7000:7000"
    volumes:
      - server:/data

  worker:
    <<: *sisifo
    command: [sisifo-worker, --server, "server:7000", --jobs, "1"]
    environment:
      SISIFO_TOKEN: ${SISIFO_TOKEN:?}

volumes:
  database:
  server:
