// Package api holds the gateway's contract: the protos, and the OpenAPI documents
// generated from them. The generated Go client is in hartgate/v1.
package api

import _ "embed"

// OpenAPI describes the REST routes, in OpenAPI 2.0.
//
//go:embed hartgate.swagger.json
var OpenAPI []byte

// OpenAPI3 describes the same routes in OpenAPI 3.0.
//
//go:embed hartgate.openapi3.json
var OpenAPI3 []byte

// Routes maps the REST routes to the RPCs, as a google.api.Service in YAML.
//
//go:embed proto/http.yaml
var Routes []byte
