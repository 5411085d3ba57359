# Only a client with a certificate from ca.pem may write or query. Files are relative to this one.
tls_server_config:
  cert_file: server.pem
  key_file: server.key
  client_ca_file: ca.pem
  client_auth_type: RequireAndVerifyClientCert
