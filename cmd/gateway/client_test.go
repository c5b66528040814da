package main

import (
	"strings"
	"testing"

	"github.com/hartgate/hartgate/internal/cli"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestFlagsBeforeTheCommandStayAheadOfItsOwn(t *testing.T) {
	for typed, want := range map[string]string{
		"--server a set PT-1 tag=B --server b": "set PT-1 tag=B --server a --server b",
		"-y --json --zone=local audit list":    "audit list -y --json --zone=local",
		"--json get -- -1":                     "get --json -- -1",
		"serve --config x":                     "serve --config x",
		"--server":                             "--server",
	} {
		Equal(t, typed, strings.Join(commandFirst(strings.Fields(typed)), " "), want)
	}
}

func TestWrongUsageIsJSONForAScriptOfTheClient(t *testing.T) {
	for typed, isJSON := range map[string]bool{
		"scan --json": true, "scan --json --loop": true, "--json devcies": true, "audit --json --frob": true, "decode --json --frob": false,
	} {
		out, err := command(t, strings.Fields(typed)...)
		Equal(t, typed+": the exit code", exitOf(err), cli.Usage)
		Equal(t, typed+": JSON", strings.Contains(out, `"exitCode":2`), isJSON)
	}
}
