package main

import (
	"context"
	"io"
	"os"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/hartgate/hartgate/internal/cli"
	"github.com/hartgate/hartgate/internal/cli/completion"
)

type completionCommand struct {
	Shell string `arg:"" enum:"bash,zsh,fish,powershell" help:"bash, zsh, fish or powershell."`
}

func (completionCommand) Help() string {
	return `For bash, put this in ~/.bashrc: eval "$(hartgate completion bash)". The first lines of each script say how to load it.`
}

func (cc completionCommand) Run(c console) error {
	script, err := completion.Script(cc.Shell)
	if err == nil {
		_, err = c.out.Write(script)
	}
	return err
}

// completeCommand is what the scripts call. The line comes on standard input, since it may set a token.
type completeCommand struct {
	Shell string `arg:""`
}

func (cc completeCommand) Run(ctx context.Context, k *kong.Context, env cli.Environment) error {
	const longestLine = 64 << 10
	raw, err := io.ReadAll(io.LimitReader(env.In, longestLine))
	if err != nil {
		return err
	}
	line := strings.TrimRight(string(raw), "\r\n")
	result := completion.Complete(k.Model.Node, line, cli.Suggestions(ctx, env))
	_, err = io.WriteString(env.Out, result.Format(cc.Shell, line, os.Getenv("HARTGATE_COMPLETE_PART")))
	return err
}
