{%- macro on_site(site) -%}
{% if let Some(host) = site.host %}{% if host.starts_with("*") %}HostRegexp(`^{{ site.host_pattern() }}[.]?$`){% else %}Host(`{{ host }}`){% endif %} && {% endif %}!PathPrefix(`{{ layout.prefix }}/verify`)
{%- endmacro %}

{%- macro checked(app) -%}
doorlatch-ask-to-strip, doorlatch-check{% if app.strips %}, {{ app.backend.id }}-prefix{% endif %}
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
{%- if layout.traefik_needs_the_gateway() %}
#
# Traefik cannot end its connection to an app after a request's body, or keep an answer from shared caches.
# So it hands the app's requests to Doorlatch, which does both and passes them on.
# No router here uses doorlatch-check or an app's service. One of your own that does goes without those two guards.
{%- endif %}

http:
  routers:
{%- for site in layout.sites %}
{%- let number = loop.index %}
{%- let top = (layout.sites.len() - loop.index0) * (2 * layout.apps.len() + 2) %}
    doorlatch-site{{ number }}-own:
      rule: '{% call on_site(site) %}{% endcall %} && PathRegexp(`{{ layout.own_paths.join("|") }}`)'
      {%- call serve("doorlatch", top) %}{% endcall %}
      middlewares: [doorlatch-hand-over]
{%- if layout.preflights %}
    doorlatch-site{{ number }}-preflight:
      rule: '{% call on_site(site) %}{% endcall %} && Method(`OPTIONS`) && HeaderRegexp(`Access-Control-Request-Method`, `.`)'
      {%- call serve("doorlatch", top) %}{% endcall %}
      middlewares: [doorlatch-hand-over]
{%- endif %}
{%- for app in site.apps %}
{%- let rank = top - 2 * loop.index %}
    doorlatch-site{{ number }}-app{{ loop.index }}:
      rule: '{% call on_site(site) %}{% endcall %} && PathRegexp(`{{ app.path_pattern() }}`)'
{%- if layout.traefik_needs_the_gateway() %}
      {%- call serve("doorlatch", rank) %}{% endcall %}
      middlewares: [doorlatch-hand-over]
{%- else %}
      {%- call serve(app.backend.id, rank) %}{% endcall %}
      middlewares: [doorlatch-no-upgrade, {% call checked(app) %}{% endcall %}]
    doorlatch-site{{ number }}-app{{ loop.index }}-websocket:
      rule: '{% call on_site(site) %}{% endcall %} && PathRegexp(`{{ app.path_pattern() }}`) && HeaderRegexp(`Upgrade`, `(?i)^websocket$`) && HeaderRegexp(`Sec-WebSocket-Key`, `.`)'
      {%- call serve(app.backend.id, rank + 1) %}{% endcall %}
      middlewares: [doorlatch-websocket, {% call checked(app) %}{% endcall %}]
{%- endif %}
{%- endfor %}
{%- if !site.has_root_app() %}
{%- let rank = top - 2 * site.apps.len() - 1 %}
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
{%- if !layout.traefik_needs_the_gateway() %}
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
        authResponseHeadersRegex: '(?i){{ headers::forgeable_pattern() }}'
{%- for app in layout.apps %}
{%- if app.strips %}
    {{ app.backend.id }}-prefix:
      stripPrefix:
        prefixes: ["{{ app.prefix }}"]
{%- endif %}
{%- endfor %}

  services:
{%- for backend in layout.backends() %}
    {{ backend.id }}:
      loadBalancer:
        servers:
          - url: "{{ backend.origin }}"
        passHostHeader: {{ layout.preserve_host || loop.first }}
{%- if backend.origin.https %}
        serversTransport: {{ backend.id }}
{%- endif %}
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
