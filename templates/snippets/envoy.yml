{%- macro unchecked() %}
                          typed_per_filter_config:
                            envoy.filters.http.ext_authz:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                              disabled: true
{%- endmacro %}

{%- macro to_doorlatch(pool) %}
                          route: { cluster: doorlatch{{ pool }}, timeout: 0s }
                          # Should Doorlatch pass this on to an app, it takes none of the client's headers for Envoy's word.
                          request_headers_to_add:
                            - { header: { key: sec-latch-strip, value: "1" }, append_action: OVERWRITE_IF_EXISTS_OR_ADD }
                          {%- call unchecked() %}{% endcall %}
{%- endmacro %}

{%- macro overwrite(name, value) -%}
{ header: { key: {{ name }}, value: "{{ value }}" }, append_action: OVERWRITE_IF_EXISTS_OR_ADD }
{%- endmacro %}

{%- macro at(app) %}
                        - match:
                            {% if app.prefix.is_empty() %}prefix: /{% else %}path_separated_prefix: "{{ app.prefix }}"{% endif %}
{%- endmacro %}

{%- macro to_app(app, condition, pool, closes) %}
                        {%- call at(app) %}{% endcall %}
{%- if !condition.is_empty() %}
                            headers: [{{ condition }}]
{%- endif %}
                          name: "{{ app.terms }}"
                          metadata: { filter_metadata: { envoy.filters.http.lua: { mount: "{{ mapping::for_lua(layout, app) }}" } } }
                          route:
                            cluster: {{ app.backend.id }}{{ pool }}
                            timeout: 0s
{%- if !app.preserve_host %}
                            host_rewrite_literal: "{{ app.backend.origin.host }}"
{%- endif %}
{%- if app.strips %}
                            regex_rewrite: { pattern: { regex: '{{ app.stripped_pattern() }}' }, substitution: / }
{%- endif %}
{%- if app.strips || closes %}
                          request_headers_to_add:
{%- endif %}
{%- if app.strips %}
                            - {% call overwrite("x-forwarded-prefix", app.prefix) %}{% endcall %}
{%- endif %}
{%- if closes %}
                            - {% call overwrite("connection", "close") %}{% endcall %}
{%- endif %}
{%- endmacro %}

{%- macro cluster(backend, pool) %}
    - name: {{ backend.id }}{{ pool }}
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      connect_timeout: 5s
{%- if !pool.is_empty() %}
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
{%- if pool == "_grpc" %}
          explicit_http_config: { http2_protocol_options: {} }
{%- else %}
          explicit_http_config: { http_protocol_options: {} }
          common_http_protocol_options: { max_requests_per_connection: 1 }
{%- endif %}
{%- endif %}
      load_assignment:
        cluster_name: {{ backend.id }}{{ pool }}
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
{%- endmacro -%}

# Doorlatch for Envoy. Save this as envoy.yaml, and run `envoy -c envoy.yaml`.

# A dialect's endpoints, or a long prefix, make a larger pattern than Envoy takes by default.
layered_runtime:
  layers:
    - { name: doorlatch, static_layer: { re2.max_program_size.error_level: 10000 } }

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
{%- if layout.is_behind_a_cdn() %}
                # When one of these connects, the visitor is the last address in X-Forwarded-For that is not one of them.
                original_ip_detection_extensions:
                  - name: envoy.http.original_ip_detection.xff
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.http.original_ip_detection.xff.v3.XffConfig
                      xff_trusted_cidrs:
                        cidrs:
{%- for network in layout.cdn %}
                          - { address_prefix: "{{ network.addr() }}", prefix_len: {{ network.prefix_len() }} }
{%- endfor %}
{%- else %}
                use_remote_address: true
{%- endif %}
                normalize_path: true
                merge_slashes: true
                strip_trailing_host_dot: true
                stream_idle_timeout: 3600s
                common_http_protocol_options: { headers_with_underscores_action: DROP_HEADER }
                upgrade_configs:
                  - upgrade_type: websocket
                # Envoy removes Transfer-Encoding before it picks a route, so this notes it first.
                early_header_mutation_extensions:
                  - name: envoy.http.early_header_mutation.header_mutation
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.http.early_header_mutation.header_mutation.v3.HeaderMutation
                      mutations:
                        - append: {% call overwrite("sec-latch-framing", "%PROTOCOL%:%REQ(content-length)%:%REQ(transfer-encoding)%") %}{% endcall %}
{%- if layout.is_behind_a_cdn() %}
                        # Without use_remote_address, Envoy would take these from any client.
{%- for name in cdn::ENVOY_WOULD_KEEP %}
                        - remove: {{ name }}
{%- endfor %}
{%- endif %}
                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      failure_mode_allow: false
                      status_on_error: { code: ServiceUnavailable }
                      # Doorlatch names the headers that Envoy must remove, so it must see them all.
                      allowed_headers: { patterns: [{ safe_regex: { regex: ".+" } }] }
                      disallowed_headers: { patterns: [{ exact: connection }, { exact: expect }] }
                      http_service:
                        server_uri: { uri: "{{ layout.doorlatch.origin }}", cluster: doorlatch, timeout: 30s }
                        path_prefix: "{{ layout.prefix }}/verify/envoy"
                        authorization_request:
                          headers_to_add:
                            # A route's name tells Doorlatch which app it leads to.
                            - { key: sec-latch-strip, value: "drop=all;%ROUTE_NAME%" }
{%- if layout.is_behind_a_cdn() %}
                            - { key: x-forwarded-for, value: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%" }
{%- endif %}
                        authorization_response:
                          # The app gets these from the check's answer.
                          allowed_upstream_headers:
                            patterns:
{%- for name in headers::replaced() %}
                              - exact: {{ name.to_lowercase() }}
{%- endfor %}
{%- for name in layout.own_headers() %}
                              - exact: "{{ name.to_lowercase() }}"
{%- endfor %}
                          dynamic_metadata_from_headers:
                            patterns: [{ exact: latch-target }, { exact: latch-private }, { exact: remote-user }]
                  - name: envoy.filters.http.lua
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
                      default_source_code:
                        inline_string: |
                          local function from_check(handle, name)
                              return (handle:streamInfo():dynamicMetadata():get("envoy.filters.http.ext_authz") or {})[name] or ""
                          end

                          {% filter indent("                          ") %}{% include "snippets/mount.lua" %}{% endfilter %}
{%- if layout.keeps_answers_private %}

                          {% filter indent("                          ") %}{% include "snippets/private.lua" %}{% endfilter %}
{%- endif %}

                          function envoy_on_request(handle)
                              -- A refused request never comes here, so the addresses in a refusal stay as they are.
                              if handle:metadata():get("mount") then
                                  handle:streamInfo():dynamicMetadata():set("doorlatch", "host", handle:headers():get(":authority"))
                              end
                              -- The check names another target if the query held one of Doorlatch's secrets.
                              local target = from_check(handle, "latch-target")
                              if target ~= "" then
                                  handle:headers():replace(":path", target)
                              end
                          end

                          local function map_addresses(headers, app, host)
                              if not (headers:get("location") or headers:get("refresh") or headers:get("set-cookie")) then
                                  return
                              end
                              for name, map in pairs(mount(app, "{{ layout.scheme() }}", host)) do
                                  local values = {}
                                  for index = 1, headers:getNumValues(name) do
                                      values[index] = map(headers:getAtIndex(name, index - 1))
                                  end
                                  headers:remove(name)
                                  for _, value in ipairs(values) do
                                      headers:add(name, value)
                                  end
                              end
                          end

                          function envoy_on_response(handle)
                              local headers = handle:headers()
                              local visit = handle:streamInfo():dynamicMetadata():get("doorlatch")
{%- if layout.keeps_answers_private %}
                              if from_check(handle, "remote-user") ~= "" or from_check(handle, "latch-private") ~= "" then
{%- for name in headers::for_shared_caches() %}
                                  headers:remove("{{ name }}")
{%- endfor %}
                                  headers:replace("cache-control", private(headers:get("cache-control") or ""))
                              end
{%- endif %}
                              if visit then
                                  map_addresses(headers, handle:metadata():get("mount"), visit.host)
                              end
                          end
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                route_config:
                  ignore_port_in_host_matching: true
                  most_specific_header_mutations_wins: true
                  request_headers_to_remove: [sec-latch-framing, sec-latch-strip]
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
{%- if layout.is_behind_a_cdn() %}
                        # Envoy reads no list of more than 20 addresses, so a visitor could pad it to pass for the CDN.
                        - match:
                            prefix: /
                            headers:
                              - { name: x-forwarded-for, string_match: { safe_regex: { regex: '[^,]*(,[^,]*){0,19}' } }, invert_match: true }
                          direct_response: { status: 400 }
                          {%- call unchecked() %}{% endcall %}
{%- endif %}
                        # A handshake has no body.
                        - match:
                            prefix: /
                            headers:
                              - { name: upgrade, present_match: true }
                              - { name: sec-latch-framing, string_match: { safe_regex: { regex: '[^:]*:[0-]?:-?' } }, invert_match: true }
                          direct_response: { status: 400 }
                          {%- call unchecked() %}{% endcall %}
                        - match: { safe_regex: { regex: '{{ layout.own_paths() }}' } }
                          {%- call to_doorlatch("") %}{% endcall %}
{%- for app in site.apps %}
{%- if app.is_handed_over() %}
                        # Doorlatch passes this app's requests on.
{%- if app.takes_grpc() %}
                        {%- call at(app) %}{% endcall %}
                            grpc: {}
                          {%- call to_doorlatch("_grpc") %}{% endcall %}
{%- endif %}
                        {%- call at(app) %}{% endcall %}
                          {%- call to_doorlatch("") %}{% endcall %}
{%- else %}
{%- if let Some(endpoints) = app.endpoints %}
                        - match:
                            safe_regex: { regex: '{{ endpoints }}' }
{%- if !app.prefix.is_empty() %}
                            headers: [{ name: ":path", string_match: { safe_regex: { regex: '{{ app.target_pattern() }}' } } }]
{%- endif %}
                          {%- call to_doorlatch("") %}{% endcall %}
{%- endif %}
{%- if app.preflights %}
                        {%- call at(app) %}{% endcall %}
                            headers:
                              - { name: ":method", string_match: { exact: OPTIONS } }
                              - { name: access-control-request-method, present_match: true }
                          {%- call to_doorlatch("") %}{% endcall %}
{%- endif %}
{%- if app.closes_after_body %}
                        {%- call to_app(app, "{ name: upgrade, present_match: true }", "_once", false) %}{% endcall %}
                        {%- call to_app(app, "{ name: sec-latch-framing, string_match: { safe_regex: { regex: 'HTTP/1[.]1:[0-]?:-?' } } }, { name: ':method', string_match: { exact: HEAD }, invert_match: true }", "", false) %}{% endcall %}
                        # An app may read a body as the next request, or answer HEAD with a body. HTTP/2 need not announce one.
                        {%- call to_app(app, "", "_once", true) %}{% endcall %}
{%- else %}
                        {%- call to_app(app, "", "", false) %}{% endcall %}
{%- endif %}
{%- endif %}
{%- endfor %}
{%- if !site.has_root_app() %}
                        - match: { prefix: / }
                          {%- call to_doorlatch("") %}{% endcall %}
{%- endif %}
{%- endfor %}
{%- if layout.https %}
          transport_socket:
            name: envoy.transport_sockets.tls
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext
              common_tls_context:
{%- if layout.has_grpc() %}
                alpn_protocols: [h2, http/1.1]
{%- endif %}
                tls_certificates:
                  - certificate_chain: { filename: "{{ layout.certificate }}" }
                    private_key: { filename: "{{ layout.key }}" }
{%- endif %}

  clusters:
    {%- call cluster(layout.doorlatch, "") %}{% endcall %}
{%- if layout.has_grpc() %}
    {%- call cluster(layout.doorlatch, "_grpc") %}{% endcall %}
{%- endif %}
{%- for app in layout.carried() %}
    {%- call cluster(app.backend, "") %}{% endcall %}
{%- if app.closes_after_body %}
    {%- call cluster(app.backend, "_once") %}{% endcall %}
{%- endif %}
{%- endfor %}
