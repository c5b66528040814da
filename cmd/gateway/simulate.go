package main

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
)

type simulateCommand struct {
	Devices     int      `default:"5" help:"Transmitters on each loop, at addresses from 1 up."`
	Model       []string `placeholder:"PROFILE" help:"Simulate these models in place of plain transmitters, at addresses from 1 up."`
	Loops       int      `default:"1" help:"Number of loops. With several, each link's name ends in a number from 1 up."`
	FirstSerial uint32   `default:"0x101" placeholder:"N" help:"Serial number of the first device, with which its ID ends; 0x101 unless given. Each further loop begins 0x100 later. Give each gateway on one database other numbers."`
	FirstTag    uint32   `placeholder:"N" help:"Number the tags from here on, through all loops, as 201 for PT-201. Without it, a tag has its device's address."`
	Link        string   `xor:"medium" placeholder:"PATH" help:"Serve on a pseudo-terminal, with a symbolic link at this path. This is the default, in a temporary directory."`
	TCP         string   `xor:"medium" name:"tcp" placeholder:"ADDR" help:"Serve as a serial device server, as on 127.0.0.1:4001."`
	HARTIP      string   `xor:"medium" name:"hart-ip" placeholder:"ADDR" help:"Serve as a HART-IP I/O system on TCP and UDP, as on 127.0.0.1:5094."`
	Fault       []string `placeholder:"KIND[:ADDRESS][@AFTER[+FOR]]" help:"Inject a fault, as in silent:3@30s+1m. May be repeated."`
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

const (
	maxSimulatedLoops = 1000
	serialsPerLoop    = 0x100
	maxSerial         = 0xFFFFFF
	// maxTagNumber is the highest that fits a tag's eight characters.
	maxTagNumber = 99999
)

func (s simulateCommand) devicesPerLoop() int { return cmp.Or(len(s.Model), s.Devices) }

func (s simulateCommand) checkNumbers() error {
	lastSerial := int64(s.FirstSerial) + int64((s.Loops-1)*serialsPerLoop+s.devicesPerLoop()-1)
	if lastSerial > maxSerial {
		return fmt.Errorf("with this --first-serial, the last serial number would be %#x, and HART's end at %#x; %w", lastSerial, maxSerial, errUsage)
	}
	lastTag := int64(s.FirstTag) + int64(s.Loops*s.devicesPerLoop()-1)
	if lastTag > maxTagNumber {
		return fmt.Errorf("with this --first-tag, the last tag's number would be %d, and a tag has room for %d; %w", lastTag, maxTagNumber, errUsage)
	}
	return nil
}

func (s simulateCommand) Run(ctx context.Context, c console) error {
	if s.Devices < 0 || max(s.Devices, len(s.Model)) > 63 || s.Loops < 1 || s.Loops > maxSimulatedLoops {
		return fmt.Errorf("--devices goes from 0 to 63, and --loops from 1 to %d; %w", maxSimulatedLoops, errUsage)
	}
	if s.Loops > 1 && s.TCP+s.HARTIP != "" {
		return fmt.Errorf("several loops need --link; for several servers, run simulate once for each; %w", errUsage)
	}
	if err := s.checkNumbers(); err != nil {
		return err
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

// devicesOf makes the devices of a loop, whose number counts from 1.
func (s simulateCommand) devicesOf(number int, models []*profile.Profile) (devices []*sim.Device, err error) {
	firstSerial := s.FirstSerial + uint32(number-1)*serialsPerLoop
	for i, model := range models {
		d, err := sim.NewModel(model, hart.PollAddress(i+1), firstSerial+uint32(i))
		if err != nil {
			return nil, err
		}
		devices = append(devices, d)
	}
	if len(models) == 0 {
		devices = sim.Transmitters(s.Devices, firstSerial-1) // it adds each address
	}
	if s.FirstTag == 0 {
		return devices, nil
	}
	firstTag := int(s.FirstTag) + (number-1)*len(devices)
	for i, d := range devices {
		letters, _, _ := strings.Cut(d.Tag(), "-")
		d.SetTag(fmt.Sprintf("%s-%03d", letters, firstTag+i), "SIMULATED")
	}
	return devices, nil
}

func (s simulateCommand) startLoop(ctx context.Context, c console, group *errgroup.Group, number int, models []*profile.Profile) error {
	devices, err := s.devicesOf(number, models)
	if err != nil {
		return err
	}
	wire := sim.NewLoop(devices...)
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
