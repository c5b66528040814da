// Package restclient is the client that oapi-codegen makes of the OpenAPI 3 document with its
// default options. The tests use it to hold the document to what the gateway does.
package restclient
