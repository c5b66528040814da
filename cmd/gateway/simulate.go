package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/sim"
)

type simulateCommand struct {
	Devices int      `default:"5" help:"Transmitters on each loop, at addresses from 1 up."`
	Model   []string `placeholder:"PROFILE" help:"Simulate these models in place of plain transmitters, at addresses from 1 up."`
	Loops   int      `default:"1" help:"Number of loops. With several, each link's name ends in a number from 1 up."`
	Link    string   `xor:"medium" placeholder:"PATH" help:"Serve on a pseudo-terminal, with a symbolic link at this path. This is the default, in a temporary directory."`
	TCP     string   `xor:"medium" name:"tcp" placeholder:"ADDR" help:"Serve as a serial device server, as on 127.0.0.1:4001."`
	HARTIP  string   `xor:"medium" name:"hart-ip" placeholder:"ADDR" help:"Serve as a HART-IP I/O system on TCP and UDP, as on 127.0.0.1:5094."`
	Fault   []string `placeholder:"KIND[:ADDRESS][@AFTER[+FOR]]" help:"Inject a fault, as in silent:3@30s+1m. May be repeated."`
	profileFlags
}

// Help adds to the usage text.
func (simulateCommand) Help() string {
	var text strings.Builder
	text.WriteString("Kinds of fault:\n\n")
	for _, kind := range sim.FaultKinds {
		subject := ""
		if kind.Device {
			subject = "a device "
		}
		fmt.Fprintf(&text, "\t%-16s%s%s\n", kind.Name, subject, kind.Help)
	}
	return text.String()
}

const maxSimulatedLoops = 1000

func (s simulateCommand) Run(ctx context.Context, c console) error {
	if s.Devices < 0 || max(s.Devices, len(s.Model)) > 63 || s.Loops < 1 || s.Loops > maxSimulatedLoops {
		return fmt.Errorf("--devices goes from 0 to 63, and --loops from 1 to %d; %w", maxSimulatedLoops, errUsage)
	}
	if s.Loops > 1 && s.TCP+s.HARTIP != "" {
		return fmt.Errorf("several loops need --link; for several servers, run simulate once for each; %w", errUsage)
	}
	if s.Link+s.TCP+s.HARTIP == "" {
		dir, err := os.MkdirTemp("", "hartgate-")
		if err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(dir) }()
		s.Link = filepath.Join(dir, "loop")
	}
	models, err := s.models()
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	group, ctx := errgroup.WithContext(ctx)
	for number := 1; number <= s.Loops; number++ {
		if err := s.startLoop(ctx, c, group, number, models); err != nil {
			stop()
			_ = group.Wait() // the first error is the cause
			return err
		}
	}
	return group.Wait()
}

func (s simulateCommand) models() ([]*profile.Profile, error) {
	catalog, err := profile.Load(s.Profiles)
	models := make([]*profile.Profile, len(s.Model))
	for i := 0; i < len(models) && err == nil; i++ {
		models[i], err = namedProfile(catalog, s.Model[i])
	}
	return models, err
}

func (s simulateCommand) startLoop(ctx context.Context, c console, group *errgroup.Group, number int, models []*profile.Profile) error {
	wire := sim.NewLoop()
	for i, model := range models {
		d, err := sim.NewModel(model, hart.PollAddress(i+1), uint32(number<<8|(i+1)))
		if err != nil {
			return err
		}
		wire.Devices = append(wire.Devices, d)
	}
	if len(models) == 0 {
		wire.Devices = sim.Transmitters(s.Devices, uint32(number)<<8)
	}
	for _, text := range s.Fault {
		fault, err := sim.ParseFault(text)
		if err != nil {
			return err
		}
		play, err := wire.Schedule(fault)
		if err != nil {
			return err
		}
		group.Go(func() error { return play(ctx) })
	}
	if s.Link != "" {
		path := s.Link
		if s.Loops > 1 {
			path += fmt.Sprint(number)
		}
		terminal, err := sim.OpenTerminal(path)
		if err != nil {
			return err
		}
		c.printf("%s\n", path)
		group.Go(func() error { return terminal.Serve(ctx, wire) })
		return nil
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", s.TCP+s.HARTIP)
	if err != nil {
		return err
	}
	if s.TCP != "" {
		c.printf("tcp://%s\n", listener.Addr())
		group.Go(func() error { return wire.ServeDeviceServer(ctx, listener) })
		return nil
	}
	server := sim.NewServer(wire, 1)
	group.Go(func() error { return server.ServeTCP(ctx, listener) })
	address, _ := listener.Addr().(*net.TCPAddr)
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: address.IP, Port: address.Port})
	if err != nil {
		return err
	}
	c.printf("hart-ip://%s\nhart-ip+udp://%[1]s\n", address)
	group.Go(func() error { return server.ServeUDP(ctx, socket) })
	return nil
}
