package main

import (
	"errors"
	"os"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/hartgate/hartgate/internal/cli"
	"github.com/hartgate/hartgate/internal/terminal"
)

// This file fits the client's commands into the program.

const clientGroup = "client"

var commandGroups = []kong.Group{
	{Key: clientGroup, Title: "Client commands, which talk to a running gateway at --server:"},
	{Key: "server", Title: "Server commands, and tools for ports and files:"},
}

func (c console) environment() cli.Environment {
	return cli.Environment{In: os.Stdin, Out: c.out, Err: c.err, CanAsk: terminal.Is(os.Stdin), Token: os.Getenv("HARTGATE_TOKEN")}
}

// commandFirst moves the client's flags behind their command, so that "hartgate --server gw1 devices" works, as in an alias.
func commandFirst(args []string) []string {
	withValue := []string{"--server", "--token-file", "--ca-file", "--cert-file", "--key-file", "--timeout", "--zone"}
	count := 0
	for count < len(args) {
		name, _, hasValue := strings.Cut(args[count], "=")
		if name != "--json" && !slices.Contains(withValue, name) {
			break
		}
		count++
		if name != "--json" && !hasValue {
			count++
		}
	}
	if count >= len(args) {
		return args
	}
	end := count + slices.Index(slices.Concat(args[count:], []string{"--"}), "--")
	return slices.Concat(args[count:end], args[:count], args[end:])
}

// printUsageAsJSON tells a script that has asked a command of the client for JSON why its command line cannot be read.
func printUsageAsJSON(c console, args []string, err error) {
	parseError, ok := errors.AsType[*kong.ParseError](err)
	if !ok || !slices.Contains(args, "--json") || parseError.Context == nil || parseError.Context.Selected() == nil {
		return
	}
	group := parseError.Context.Selected().ClosestGroup()
	if group != nil && group.Key == clientGroup {
		cli.WrongUsage(err).PrintJSON(c.out)
	}
}
