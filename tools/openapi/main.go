// Command openapi writes the OpenAPI 3 document from the OpenAPI 2 one that the protos give.
//
//	openapi FROM TO
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"

	"github.com/getkin/kin-openapi/openapi2"
	"github.com/getkin/kin-openapi/openapi2conv"
	"github.com/getkin/kin-openapi/openapi3"
)

func main() {
	if len(os.Args) != 3 {
		fmt.Fprintln(os.Stderr, "usage: openapi FROM TO")
		os.Exit(2)
	}
	err := run(os.Args[1], os.Args[2])
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(from, to string) error {
	source, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	doc, err := convert(source)
	if err != nil {
		return fmt.Errorf("%s: %w", from, err)
	}
	text, err := json.MarshalIndent(doc, "", "  ")
	if err != nil {
		return err
	}
	err = validate(text)
	if err != nil {
		return fmt.Errorf("the result is no valid OpenAPI 3: %w", err)
	}
	return os.WriteFile(to, append(text, '\n'), 0o644)
}

func convert(source []byte) (*openapi3.T, error) {
	var old openapi2.T
	err := json.Unmarshal(source, &old)
	if err != nil {
		return nil, err
	}
	doc, err := openapi2conv.ToV3(&old)
	if err != nil {
		return nil, err
	}
	err = keepFieldDescriptions(doc, source)
	if err != nil {
		return nil, err
	}
	describeAccess(doc)
	describeStreams(doc)
	suitGenerators(doc)
	useJSONNames(doc)
	err = addExamples(doc)
	if err != nil {
		return nil, err
	}
	return doc, dropUnusedSchemas(doc)
}

func validate(text []byte) error {
	doc, err := openapi3.NewLoader().LoadFromData(text)
	if err != nil {
		return err
	}
	return doc.Validate(context.Background())
}
