{%- macro on_site(site) -%}
{% if let Some(host) = site.host %}{% if host.starts_with("*") %}HostRegexp(`^{{ site.host_pattern() }}[.]?$`){% else %}Host(`{{ host }}`){% endif %} && {% endif %}!PathPrefix(`{{ layout.prefix }}/verify`)
{%- endmacro %}

{%- macro checked(app) -%}
{{ app.backend.id }}-terms, {% if app.headers.is_empty() %}doorlatch{% else %}{{ app.backend.id }}{% endif %}-check{% if app.strips %}, {{ app.backend.id }}-prefix{% endif %}
{%- endmacro %}

{%- macro check(own) %}
      forwardAuth:
        address: "{{ layout.doorlatch.origin }}{{ layout.prefix }}/verify"
        trustForwardHeader: false
{%- if layout.doorlatch.origin.https && layout.doorlatch.roots.is_none() %}
        tls:
          insecureSkipVerify: true
{%- endif %}
        # The app gets these from the check's answer, and never from the client.
        authResponseHeaders: [{{ headers::replaced().join(", ") }}]
        # Apps take these for the proxy's word, and many read Remote_User as Remote-User.
        authResponseHeadersRegex: '(?i){{ headers::forgeable_pattern(own) }}'
{%- endmacro %}

{%- macro service(backend, keeps_host) %}
    {{ backend.id }}:
      loadBalancer:
        servers:
          - url: "{{ backend.origin }}"
        passHostHeader: {{ keeps_host }}
{%- if backend.origin.https %}
        serversTransport: {{ backend.id }}
{%- endif %}
{%- endmacro %}

{%- macro serve(service, priority) %}
      service: {{ service }}
      priority: {{ priority }}
{%- if layout.https %}
      tls: {}
{%- endif %}
{%- endmacro -%}

# Doorlatch for Traefik 3. Save this where the file provider reads its dynamic configuration.
# The static configuration needs an entry point on port {{ layout.port }}.
{%- if layout.is_behind_a_cdn() %}
# That entry point's forwardedHeaders.trustedIPs, and Doorlatch's trusted_proxy, must both list these:
# {{ cdn::joined(layout.cdn, ",") }}
#
# Traefik cannot pick the visitor's address out of X-Forwarded-For, so it hands every app's requests to Doorlatch.
# A router of your own that uses doorlatch-check gives Doorlatch and the app the CDN's address.
{%- else if layout.traefik_needs_the_gateway() %}
#
# Traefik cannot end its connection to an app after a request's body, or keep an answer from shared caches.
# So it hands the app's requests to Doorlatch, which does both and passes them on.
# A router of your own that uses doorlatch-check and such an app's service goes without those two guards.
{%- endif %}

http:
  routers:
{%- for site in layout.sites %}
{%- let number = loop.index %}
{%- let top = (layout.sites.len() - loop.index0) * (3 * layout.apps.len() + 2) %}
    doorlatch-site{{ number }}-own:
      rule: '{% call on_site(site) %}{% endcall %} && PathRegexp(`{{ layout.own_paths() }}`)'
      {%- call serve("doorlatch", top) %}{% endcall %}
      middlewares: [doorlatch-hand-over]
{%- for app in site.apps %}
{%- let rank = top - 3 * loop.index %}
{%- if !app.is_handed_over() %}
{%- if let Some(endpoints) = app.endpoints %}
    doorlatch-site{{ number }}-app{{ loop.index }}-endpoints:
      rule: '{% call on_site(site) %}{% endcall %} && PathRegexp(`{{ app.path_pattern() }}`) && PathRegexp(`{{ endpoints }}`)'
      {%- call serve("doorlatch", rank + 2) %}{% endcall %}
      middlewares: [doorlatch-hand-over]
{%- endif %}
{%- if app.preflights %}
    doorlatch-site{{ number }}-app{{ loop.index }}-preflight:
      rule: '{% call on_site(site) %}{% endcall %} && PathRegexp(`{{ app.path_pattern() }}`) && Method(`OPTIONS`) && HeaderRegexp(`Access-Control-Request-Method`, `.`)'
      {%- call serve("doorlatch", rank + 2) %}{% endcall %}
      middlewares: [doorlatch-hand-over]
{%- endif %}
{%- endif %}
{%- if !layout.traefik_carries(app) %}
{%- if app.takes_grpc() && !layout.doorlatch.origin.https %}
    doorlatch-site{{ number }}-app{{ loop.index }}-grpc:
      rule: '{% call on_site(site) %}{% endcall %} && PathRegexp(`{{ app.path_pattern() }}`) && HeaderRegexp(`Content-Type`, `^application/grpc([^-]|$)`)'
      {%- call serve("doorlatch_grpc", rank + 1) %}{% endcall %}
      middlewares: [doorlatch-hand-over]
{%- endif %}
    doorlatch-site{{ number }}-app{{ loop.index }}:
      rule: '{% call on_site(site) %}{% endcall %} && PathRegexp(`{{ app.path_pattern() }}`)'
      {%- call serve("doorlatch", rank) %}{% endcall %}
      middlewares: [doorlatch-hand-over]
{%- else %}
    doorlatch-site{{ number }}-app{{ loop.index }}:
      rule: '{% call on_site(site) %}{% endcall %} && PathRegexp(`{{ app.path_pattern() }}`)'
      {%- call serve(app.backend.id, rank) %}{% endcall %}
      middlewares: [doorlatch-no-upgrade, {% call checked(app) %}{% endcall %}]
    doorlatch-site{{ number }}-app{{ loop.index }}-websocket:
      rule: '{% call on_site(site) %}{% endcall %} && PathRegexp(`{{ app.path_pattern() }}`) && HeaderRegexp(`Upgrade`, `(?i)^websocket$`) && HeaderRegexp(`Sec-WebSocket-Key`, `.`)'
      {%- call serve(app.backend.id, rank + 1) %}{% endcall %}
      middlewares: [doorlatch-websocket, {% call checked(app) %}{% endcall %}]
{%- endif %}
{%- endfor %}
{%- if !site.has_root_app() %}
{%- let rank = top - 3 * site.apps.len() - 1 %}
    doorlatch-site{{ number }}-rest:
      rule: '{% call on_site(site) %}{% endcall %}'
      {%- call serve("doorlatch", rank) %}{% endcall %}
      middlewares: [doorlatch-hand-over]
{%- endif %}
{%- endfor %}

  middlewares:
    # Doorlatch then drops the client's forged headers, which it would take for a trusted proxy's word.
    doorlatch-hand-over:
      headers:
        customRequestHeaders:
          Sec-Latch-Strip: "1"
          X-Forwarded-Host: ""
{%- if layout.is_behind_a_cdn() %}
          # Traefik keeps these too when a trusted address sends them, and a CDN may pass on a visitor's.
          X-Forwarded-Port: ""
          X-Forwarded-Proto: {{ layout.scheme() }}
{%- endif %}
{%- if layout.traefik_carries_any() %}
    # The check is not shown Upgrade. It knows a WebSocket by its key, and no other upgrade may pass.
    doorlatch-no-upgrade:
      headers:
        customRequestHeaders:
          Upgrade: ""
    doorlatch-websocket:
      headers:
        customRequestHeaders:
          Upgrade: websocket
{%- endif %}
    doorlatch-ask-to-strip:
      headers:
        customRequestHeaders:
          Sec-Latch-Strip: drop=forgeable
    doorlatch-check:
      {%- call check(headers::NONE) %}{% endcall %}
{%- for app in layout.carried() %}
{%- if layout.traefik_carries(app) %}
    {{ app.backend.id }}-terms:
      headers:
        customRequestHeaders:
          Sec-Latch-Strip: "drop=forgeable;{{ app.terms }}"
{%- if !app.headers.is_empty() %}
    {{ app.backend.id }}-check:
      {%- call check(app.headers.as_slice()) %}{% endcall %}
{%- endif %}
{%- endif %}
{%- if app.strips %}
    {{ app.backend.id }}-prefix:
      stripPrefix:
        prefixes: ["{{ app.prefix }}"]
{%- endif %}
{%- endfor %}

  services:
    {%- call service(layout.doorlatch, true) %}{% endcall %}
{%- if layout.has_grpc() && !layout.doorlatch.origin.https %}
    doorlatch_grpc:
      loadBalancer:
        servers:
          - url: "h2c://{{ layout.doorlatch.address() }}"
{%- endif %}
{%- for app in layout.carried() %}
    {%- call service(app.backend, app.preserve_host) %}{% endcall %}
{%- endfor %}
{%- if layout.has_https_backend() %}

  serversTransports:
{%- for backend in layout.backends() %}
{%- if backend.origin.https %}
    {{ backend.id }}:
      serverName: "{{ backend.tls_name }}"
{%- if let Some(roots) = backend.roots %}
      rootCAs: ["{{ roots }}"]
{%- else %}
      insecureSkipVerify: true
{%- endif %}
{%- endif %}
{%- endfor %}
{%- endif %}
{%- if layout.has_certificate %}

tls:
  certificates:
    - certFile: "{{ layout.certificate }}"
      keyFile: "{{ layout.key }}"
{%- endif %}
