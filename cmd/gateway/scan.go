package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/hartgate/hartgate/internal/cli"
	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/loop/link"
)

type scanCommand struct {
	Port string `arg:"" optional:"" complete:"file" help:"A serial port, tcp://host:port, rfc2217://host:port, hart-ip://host or hart-ip+udp://host."`
	Loop string `placeholder:"NAME" complete:"loop" help:"In place of a port, a loop that a running gateway is to search now, by default at the loop's own addresses. It takes a writer's token."`
	portFlags
	profileFlags
	cli.Common
}

func (s scanCommand) Run(ctx context.Context, c console) error {
	err := s.checkUsage()
	if err != nil {
		if s.JSON {
			cli.WrongUsage(err).PrintJSON(c.out)
		}
		return fmt.Errorf("%w; %w", err, errUsage)
	}
	if s.Port != "" {
		return s.scanPort(ctx, c)
	}
	return s.Scan(ctx, c.environment(), s.Loop, s.Addresses)
}

func (s scanCommand) checkUsage() error {
	switch {
	case (s.Port == "") == (s.Loop == ""):
		return errors.New("give either a port, or --loop NAME for a loop of a running gateway")
	case s.Port != "" && s.JSON:
		return errors.New("--json goes with --loop")
	case s.Loop != "" && s.portFlags != portFlags{Addresses: s.Addresses}:
		return errors.New("the settings of a port do not go with --loop, which has its own")
	}
	return nil
}

func (s scanCommand) scanPort(ctx context.Context, c console) error {
	profiles, err := profile.Load(s.Profiles)
	if err != nil {
		return err
	}
	config, err := s.loop("scan", s.Port, profiles)
	if err != nil {
		return err
	}
	config.Rates.Interval = loop.Interval(24 * time.Hour) // one reading of each device

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	survey := &survey{console: c, stop: stop, found: map[hart.DeviceID]loop.DeviceReport{}}
	if keysInVain(config) {
		c.notef("Warning: %s.\n", rtsIsLocal)
	}
	if !config.Endpoint.Medium.IsWire() {
		c.notef("Warning: this opens a HART-IP version 1 session. The first such session can lock a new device to version 1 until a factory reset.\n")
	}
	c.notef("Scanning %d addresses on %s.\n", len(config.Addresses), config.Endpoint)
	loop.New(config, nil, link.Open, survey).Run(ctx)
	return survey.print()
}

// survey watches a loop until it has nothing left to find out.
type survey struct {
	console
	stop    func()
	found   map[hart.DeviceID]loop.DeviceReport
	status  loop.Status
	notedAt time.Time
}

func (s *survey) Recall(hart.DeviceID) devices.Memory { return devices.Memory{} }

func (s *survey) DeviceChanged(r loop.DeviceReport) {
	if r.Description == nil {
		return
	}
	if _, known := s.found[r.ID]; !known {
		s.notef("Found %s at address %s.\n", r.ID, addressOf(r))
	}
	s.found[r.ID] = r
}

func (s *survey) LoopChanged(status loop.Status) {
	s.status = status
	if status.State == loop.Down || status.Settled {
		s.stop()
	} else if status.ToScan > 0 && status.Time.Sub(s.notedAt) > 3*time.Second {
		s.notedAt = status.Time
		s.notef("%d probes to go.\n", status.ToScan)
	}
}

func addressOf(r loop.DeviceReport) string {
	switch {
	case r.Via != nil:
		return "via " + r.Via.String()
	case r.Address == nil:
		return "unknown"
	}
	return fmt.Sprint(*r.Address)
}

func (s *survey) print() error {
	t := newTable(s.console)
	if len(s.found) > 0 {
		t.row("ADDRESS", "ID", "HART", "MANUFACTURER", "MODEL", "TAG", "LONG TAG", "PV")
	}
	reports := slices.SortedFunc(maps.Values(s.found), func(a, b loop.DeviceReport) int {
		return cmp.Or(cmp.Compare(len(addressOf(a)), len(addressOf(b))), cmp.Compare(addressOf(a), addressOf(b)), slices.Compare(a.ID[:], b.ID[:]))
	})
	for _, r := range reports {
		d := r.Description
		t.row(addressOf(r), r.ID, d.Identity.Revision, d.Identity.Manufacturer, d.Model, d.Label.Tag, printable(d.LongTag), primaryValue(d))
	}
	errs := []error{t.Flush()}
	for _, r := range reports {
		for _, diagnostic := range r.Description.Diagnostics {
			if diagnostic.Category != devices.OK {
				s.notef("%s: %s.\n", r.ID, printable(diagnostic.Text))
			}
		}
	}
	if learnt := s.status.Behaviour.String(); learnt != "" {
		s.notef("Learnt: %s.\n", learnt)
	}
	for _, fault := range s.status.Faults {
		errs = append(errs, errors.New(fault.Text))
	}
	return errors.Join(errs...)
}

// printable keeps a device's text from steering the terminal.
func printable(text string) string {
	quoted := strconv.Quote(text)
	return quoted[1 : len(quoted)-1]
}

func primaryValue(d *devices.Description) string {
	for _, v := range d.Variables {
		if v.Slot == "pv" && v.HasValue {
			return fmt.Sprint(v.Value, " ", v.Unit.Symbol, map[devices.Quality]string{devices.Uncertain: " (uncertain)", devices.Bad: " (bad)"}[v.Quality])
		}
	}
	return ""
}
