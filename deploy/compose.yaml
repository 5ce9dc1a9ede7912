# Doorlatch in front of an example app. docs/install.md has the steps that go with this file.
name: doorlatch

services:
  doorlatch:
    build: ..
    # Variables, not flags, so that the health check and other commands see the same settings as the server.
    environment:
      DOORLATCH_UPSTREAM: http://app:3000
      # For https with an automatic certificate, enable these two lines and the two ports below. See docs/https.md.
      #DOORLATCH_DOMAIN: app.example.com
      #DOORLATCH_ACME_EMAIL: you@example.com
    ports:
      # Plain http, so only for this machine.
      - "127.0.0.1:8480:8480"
      # With a domain, the one port serves https and redirects plain http to it.
      #- "443:8480"
      #- "80:8480"
    volumes:
      - data:/data
    user: "10001"
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    healthcheck:
      test: [CMD, doorlatch, health]
      interval: 30s
      timeout: 10s
      start_period: 30s
    restart: unless-stopped
    depends_on: [app]

  # Put your own app here. This one answers with the request that it got.
  # It has no `ports`, because a published port would let people go round Doorlatch.
  app:
    image: traefik/whoami
    command: ["--port", "3000"]
    restart: unless-stopped

volumes:
  data:
