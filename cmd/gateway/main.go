// Command gateway is hartgate: it bridges HART loops to gRPC, REST, PostgreSQL, MQTT and Modbus.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kong"
)

type commands struct {
	Demo     demoCommand     `cmd:"" help:"Run the gateway on a simulated plant."`
	Serve    serveCommand    `cmd:"" help:"Run the gateway."`
	Check    checkCommand    `cmd:"" help:"Validate a configuration file or profiles."`
	Scan     scanCommand     `cmd:"" help:"List the devices on a loop."`
	Decode   decodeCommand   `cmd:"" help:"Explain a HART frame."`
	Simulate simulateCommand `cmd:"" help:"Run simulated loops on their own."`
	Profiles profilesCommand `cmd:"" help:"List the device profiles, or show one."`
	Token    tokenCommand    `cmd:"" help:"Make a token and its hash."`
	Audit    auditCommand    `cmd:"" help:"Work with the audit trail."`
	Salvage  salvageCommand  `cmd:"" help:"Recover what is readable of a damaged journal, the audit trail first."`
	Ready    readyCommand    `cmd:"" help:"Exit with 0 if a gateway is ready, for health checks."`
	Version  versionCommand  `cmd:"" help:"Print the version."`
}

// console is where a command's results and messages go.
type console struct{ out, err io.Writer }

func (c console) printf(format string, args ...any) { _, _ = fmt.Fprintf(c.out, format, args...) }
func (c console) notef(format string, args ...any)  { _, _ = fmt.Fprintf(c.err, format, args...) }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	err := run(ctx, os.Args[1:], console{os.Stdout, os.Stderr})
	if err == nil {
		return
	}
	fmt.Fprintln(os.Stderr, err)
	if errors.Is(err, errUsage) {
		os.Exit(2)
	}
	os.Exit(1)
}

var errUsage = errors.New(`see "hartgate --help"`)

func run(ctx context.Context, args []string, c console) error {
	parser, err := kong.New(new(commands),
		kong.Name("hartgate"), kong.Description("A gateway from HART loops to gRPC, REST, PostgreSQL, MQTT and Modbus."),
		kong.Writers(c.out, c.err), kong.BindTo(ctx, (*context.Context)(nil)), kong.Bind(c),
	)
	if err != nil {
		return err
	}
	if len(args) == 0 {
		args = []string{"--help"}
	}
	command, err := parser.Parse(args)
	if err != nil {
		return fmt.Errorf("%w; %w", err, errUsage)
	}
	return command.Run()
}
