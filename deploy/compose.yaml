# Two replicas, PostgreSQL and nginx. docs/deployment.md has the steps; the first are to put
# POSTGRES_PASSWORD in .env beside this file and to create a key.
name: seqgap

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # A replica finishes its requests for up to 25 s.
  stop_grace_period: 40s
  # Each long poll holds a socket.
  ulimits:
    nofile: 65536

x-replica: &replica
  <<: *confined
  build: ..
  environment:
    SEQGAP_DATABASE: postgresql://seqgap@postgres/seqgap
    # Outside the URL, it needs no escaping.
    PGPASSWORD: &password ${POSTGRES_PASSWORD:?put POSTGRES_PASSWORD=... in deploy/.env}
    SEQGAP_CORS_ORIGIN: ${SEQGAP_CORS_ORIGIN:-}
    SEQGAP_KEEP_EVENTS_DAYS: ${SEQGAP_KEEP_EVENTS_DAYS:-}
    SEQGAP_WEBHOOK_ALLOW: ${SEQGAP_WEBHOOK_ALLOW:-}
  depends_on:
    postgres:
      condition: service_healthy

services:
  replica-1: *replica
  replica-2: *replica

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: seqgap
      POSTGRES_DB: seqgap
      POSTGRES_PASSWORD: *password
      POSTGRES_INITDB_ARGS: --data-checksums
    volumes:
      - postgres:/var/lib/postgresql/data
    stop_grace_period: 60s
    healthcheck:
      # Over TCP, because the image first runs a temporary server on its socket alone.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=seqgap]
      interval: 2s
      retries: 30

  nginx:
    <<: *confined
    image: nginx:stable-alpine
    user: nginx
    ports:
      # Plain HTTP, so for this machine only unless SEQGAP_PUBLISH says otherwise.
      - ${SEQGAP_PUBLISH:-127.0.0.1:8000}:8080
    volumes:
      - ./nginx.conf:/etc/nginx/nginx.conf:ro
    # nginx looks up the replicas' addresses as it starts, so it restarts when they are replaced.
    depends_on:
      replica-1: {condition: service_healthy, restart: true}
      replica-2: {condition: service_healthy, restart: true}

volumes:
  postgres:
