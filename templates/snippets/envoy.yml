{%- macro unchecked() %}
                          typed_per_filter_config:
                            envoy.filters.http.ext_authz:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                              disabled: true
{%- endmacro %}

{%- macro to_doorlatch() %}
                          route: { cluster: doorlatch }
                          {%- call unchecked() %}{% endcall %}
{%- endmacro %}

{%- macro overwrite(name, value) -%}
{ header: { key: {{ name }}, value: "{{ value }}" }, append_action: OVERWRITE_IF_EXISTS_OR_ADD }
{%- endmacro -%}

# Doorlatch for Envoy. Save this as envoy.yaml, and run `envoy -c envoy.yaml`.

static_resources:
  listeners:
    - name: doorlatch_sites
      address:
        socket_address: { address: "{{ layout.listen().ip() }}", port_value: {{ layout.port }} }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: doorlatch
                use_remote_address: true
                normalize_path: true
                merge_slashes: true
                strip_trailing_host_dot: true
                stream_idle_timeout: 3600s
                common_http_protocol_options: { headers_with_underscores_action: DROP_HEADER }
                upgrade_configs:
                  - upgrade_type: websocket
                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      failure_mode_allow: false
                      status_on_error: { code: ServiceUnavailable }
                      # Doorlatch has Envoy remove the forged headers among these, so it must see them all.
                      allowed_headers:
                        patterns:
                          - exact: accept
                          - exact: cookie
                          - exact: origin
                          - exact: user-agent
                          - prefix: remote
                          - prefix: sec-
                          - prefix: x
                      http_service:
                        server_uri: { uri: "{{ layout.doorlatch.origin }}", cluster: doorlatch, timeout: 30s }
                        path_prefix: "{{ layout.prefix }}/verify/envoy"
                        authorization_request:
                          headers_to_add:
                            - { key: sec-latch-strip, value: "1" }
                        authorization_response:
                          # The app gets these from the check's answer.
                          allowed_upstream_headers:
                            patterns:
{%- for name in layout.replaced() %}
                              - exact: {{ name.to_lowercase() }}
{%- endfor %}
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                route_config:
                  ignore_port_in_host_matching: true
                  most_specific_header_mutations_wins: true
                  request_headers_to_remove: [forwarded, proxy]
                  request_headers_to_add:
                    - {% call overwrite("x-forwarded-for", "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%") %}{% endcall %}
                    - {% call overwrite("x-real-ip", "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%") %}{% endcall %}
                    - {% call overwrite("x-forwarded-host", "%REQ(:authority)%") %}{% endcall %}
                  virtual_hosts:
{%- for site in layout.sites %}
                    - name: site{{ loop.index }}
                      domains: ["{{ site.host.as_deref().unwrap_or("*") }}"]
                      request_headers_to_remove: [x-forwarded-prefix]
                      routes:
                        - match: { prefix: "{{ layout.prefix }}/verify" }
                          direct_response: { status: 404 }
                          {%- call unchecked() %}{% endcall %}
{%- for pattern in layout.own_paths %}
                        - match: { safe_regex: { regex: '{{ pattern }}' } }
                          {%- call to_doorlatch() %}{% endcall %}
{%- endfor %}
{%- if layout.preflights %}
                        - match:
                            prefix: /
                            headers:
                              - { name: ":method", string_match: { exact: OPTIONS } }
                              - { name: access-control-request-method, present_match: true }
                          {%- call to_doorlatch() %}{% endcall %}
{%- endif %}
{%- for app in site.apps %}
                        - match: { {% if app.prefix.is_empty() %}prefix: /{% else %}path_separated_prefix: "{{ app.prefix }}"{% endif %} }
                          route:
                            cluster: {{ app.backend.id }}
                            timeout: 0s
{%- if !layout.preserve_host %}
                            host_rewrite_literal: "{{ app.backend.origin.host }}"
{%- endif %}
{%- if app.strips %}
                            regex_rewrite: { pattern: { regex: '{{ app.stripped_pattern() }}' }, substitution: / }
                          request_headers_to_add:
                            - {% call overwrite("x-forwarded-prefix", app.prefix) %}{% endcall %}
{%- endif %}
{%- endfor %}
{%- if !site.has_root_app() %}
                        - match: { prefix: / }
                          {%- call to_doorlatch() %}{% endcall %}
{%- endif %}
{%- endfor %}
{%- if layout.https %}
          transport_socket:
            name: envoy.transport_sockets.tls
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext
              common_tls_context:
                tls_certificates:
                  - certificate_chain: { filename: "{{ layout.certificate }}" }
                    private_key: { filename: "{{ layout.key }}" }
{%- endif %}

  clusters:
{%- for backend in layout.backends() %}
    - name: {{ backend.id }}
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      connect_timeout: 5s
      load_assignment:
        cluster_name: {{ backend.id }}
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: "{{ backend.bare_host() }}", port_value: {{ backend.origin.port() }} }
{%- if backend.origin.https %}
      transport_socket:
        name: envoy.transport_sockets.tls
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext
          sni: "{{ backend.tls_name }}"
{%- if let Some(roots) = backend.roots %}
          common_tls_context:
            validation_context:
              trusted_ca: { filename: "{{ roots }}" }
              match_typed_subject_alt_names:
                - { san_type: DNS, matcher: { exact: "{{ backend.tls_name }}" } }
                - { san_type: IP_ADDRESS, matcher: { exact: "{{ backend.bare_host() }}" } }
{%- endif %}
{%- endif %}
{%- endfor %}
