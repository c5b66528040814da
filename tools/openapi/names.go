package main

import (
	"regexp"
	"strings"

	"github.com/getkin/kin-openapi/openapi3"
)

// protoName matches a name as the protos' comments write it, such as request_id.
var protoName = regexp.MustCompile(`\b[a-z]+(_[a-z0-9]+)+\b`)

// frameSource is spelt like the field otherMaster, but the comments mean the value.
const frameSource = "other_master"

// useJSONNames has every description call a field what JSON calls it. Codes such as wrong_wire stay as they are.
func useJSONNames(doc *openapi3.T) {
	isField := map[string]bool{}
	var descriptions []*string
	for _, tag := range doc.Tags {
		descriptions = append(descriptions, &tag.Description)
	}
	for _, schema := range doc.Components.Schemas {
		descriptions = append(descriptions, &schema.Value.Description)
		for name, field := range schema.Value.Properties {
			isField[name] = true
			if field.Ref == "" {
				descriptions = append(descriptions, &field.Value.Description)
			}
		}
	}
	for _, path := range doc.Paths.Map() {
		for _, operation := range path.Operations() {
			descriptions = append(descriptions, &operation.Summary, &operation.Description)
			for _, parameter := range operation.Parameters {
				isField[parameter.Value.Name] = true
				descriptions = append(descriptions, &parameter.Value.Description)
			}
		}
	}
	for _, description := range descriptions {
		*description = protoName.ReplaceAllStringFunc(*description, func(name string) string {
			if isField[jsonName(name)] && name != frameSource {
				return jsonName(name)
			}
			return name
		})
	}
}

func jsonName(name string) string {
	words := strings.Split(name, "_")
	for i, word := range words[1:] {
		words[i+1] = strings.ToUpper(word[:1]) + word[1:]
	}
	return strings.Join(words, "")
}
