// Command dashboards writes hartgate's Grafana dashboards into a directory.
package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
)

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: dashboards DIR")
		os.Exit(2)
	}
	for name, builder := range map[string]*boardBuilder{"plant": plant(), "device": device(), "loops": loops(), "audit": audit()} {
		if err := write(filepath.Join(os.Args[1], name+".json"), builder); err != nil {
			fmt.Fprintf(os.Stderr, "%s: %v\n", name, err)
			os.Exit(1)
		}
	}
}

func write(path string, builder *boardBuilder) error {
	built, err := builder.Build()
	if err != nil {
		return err
	}
	for i, item := range built.Panels {
		item.Panel.Id = new(uint32(i + 1))
	}
	// The SDK's default would hide these in a menu.
	for i := range built.Links {
		built.Links[i].Placement = nil
	}
	for i := range built.Annotations.List {
		built.Annotations.List[i].Placement = nil
	}
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(built); err != nil {
		return err
	}
	return os.WriteFile(path, out.Bytes(), 0o644)
}
