package main

import (
	_ "embed"
	"fmt"
	"net/http"
	"strings"

	"github.com/getkin/kin-openapi/openapi3"
	"go.yaml.in/yaml/v3"
)

//go:embed examples.yaml
var examplesFile []byte

// example is a request that works on the demo.
type example struct {
	Does string
	URL  string
	Body string
}

// codeSample is an entry of x-codeSamples, which viewers such as Redoc show too.
type codeSample struct {
	Lang   string `json:"lang"`
	Label  string `json:"label"`
	Source string `json:"source"`
}

// addExamples gives each route a command to try, and fails for a route that has none.
func addExamples(doc *openapi3.T) error {
	var examples map[string]example
	err := yaml.Unmarshal(examplesFile, &examples)
	if err != nil {
		return fmt.Errorf("examples.yaml: %w", err)
	}
	for _, path := range doc.Paths.Map() {
		for method, operation := range path.Operations() {
			e, isThere := examples[operation.OperationID]
			if !isThere {
				return fmt.Errorf("add an example of %s to examples.yaml", operation.OperationID)
			}
			sample := codeSample{Lang: "Shell", Label: e.Does, Source: e.command(method)}
			operation.Extensions = map[string]any{"x-codeSamples": []codeSample{sample}}
		}
	}
	return nil
}

func (e example) command(method string) string {
	first := fmt.Sprintf(`curl "http://localhost:8080%s"`, e.URL)
	if method != http.MethodGet {
		first += " -X " + method
	}
	lines := []string{first, `-H "Authorization: Bearer $HARTGATE_TOKEN"`}
	if e.Body != "" {
		lines = append(lines, fmt.Sprintf("-d '%s'", e.Body))
	}
	return strings.Join(lines, " \\\n  ")
}
