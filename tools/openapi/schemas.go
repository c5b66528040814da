package main

import (
	"bytes"
	"encoding/json"
	"strings"

	"github.com/getkin/kin-openapi/openapi3"
)

const schemaPrefix = "#/components/schemas/"

func schemaNamed(name string) *openapi3.SchemaRef {
	return openapi3.NewSchemaRef(schemaPrefix+name, nil)
}

// keepFieldDescriptions gives fields that refer to a schema their descriptions back.
// OpenAPI 3.0 allows nothing beside a $ref, so each such reference goes into an allOf.
func keepFieldDescriptions(doc *openapi3.T, source []byte) error {
	var old struct {
		Definitions map[string]struct {
			Properties map[string]struct{ Description string }
		}
	}
	err := json.Unmarshal(source, &old)
	if err != nil {
		return err
	}
	for name, message := range doc.Components.Schemas {
		for fieldName, field := range message.Value.Properties {
			description := old.Definitions[name].Properties[fieldName].Description
			if field.Ref == "" || description == "" {
				continue
			}
			described := openapi3.Schema{Description: description, AllOf: openapi3.SchemaRefs{openapi3.NewSchemaRef(field.Ref, nil)}}
			message.Value.Properties[fieldName] = described.NewRef()
		}
	}
	return nil
}

// suitGenerators lets clients be generated without options, and keeps those from sending what their caller has not set.
func suitGenerators(doc *openapi3.T) {
	for name, schema := range doc.Components.Schemas {
		// The only defaults are the unspecified values of enums.
		schema.Value.Default = nil

		// oapi-codegen names the HTTP answer to each operation just as the protos name its message.
		operation, isResponse := strings.CutSuffix(name, "Response")
		if isResponse {
			schema.Value.Extensions = map[string]any{"x-go-name": operation + "Result"}
		}
	}
	for _, path := range doc.Paths.Map() {
		for _, operation := range path.Operations() {
			if operation.RequestBody != nil {
				operation.RequestBody.Value.Extensions = nil // the converter's note of the body's old name
			}
			for _, parameter := range operation.Parameters {
				parameter.Value.Schema.Value.Default = nil
			}
		}
	}
}

// dropUnusedSchemas leaves out the messages that only gRPC sends, such as the wrapper of a route's answer.
func dropUnusedSchemas(doc *openapi3.T) error {
	text, err := json.Marshal(doc)
	if err != nil {
		return err
	}
	count := len(doc.Components.Schemas)
	for name := range doc.Components.Schemas {
		if !bytes.Contains(text, []byte(`"`+schemaPrefix+name+`"`)) {
			delete(doc.Components.Schemas, name)
		}
	}
	if len(doc.Components.Schemas) == count {
		return nil
	}
	return dropUnusedSchemas(doc) // what only the dropped ones referred to is unused now
}
