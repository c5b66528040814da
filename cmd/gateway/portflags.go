package main

import (
	"cmp"
	"fmt"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/loop/link"
)

// portFlags are a loop's settings, for the commands that work without a configuration file.
type portFlags struct {
	Addresses string         `placeholder:"LIST" help:"Poll addresses, as in 1-5,9 (default 0-63)."`
	Secondary bool           `help:"Act as the secondary master, beside a control system."`
	RTS       bool           `name:"rts" help:"Key the modem with RTS."`
	RTSLead   *time.Duration `name:"rts-lead" placeholder:"TIME" help:"From raising RTS to the first byte (default 5ms). Implies --rts."`
	RTSTail   *time.Duration `name:"rts-tail" placeholder:"TIME" help:"From the last byte to dropping RTS (default 5ms). Implies --rts."`
	Baud      *int           `placeholder:"RATE" help:"Bit rate (default 1200)."`
	Latency   time.Duration  `placeholder:"TIME" help:"The least extra time for a slow adapter or network. Without it, that time is learnt."`
	Preambles *int           `placeholder:"COUNT" help:"The fewest preambles to send (default 5)."`
	Retries   *int           `placeholder:"COUNT" help:"Repeats of a failed read (default 3)."`
}

func (f portFlags) loop(name, port string, profiles *profile.Catalog) (loop.Config, error) {
	endpoint, err := link.ParseEndpoint(port)
	if err != nil {
		return loop.Config{}, err
	}
	c := loop.NewConfig(name, endpoint)
	c.Profiles = profiles
	if f.Addresses != "" {
		c.Addresses, err = hart.ParseAddresses(f.Addresses)
	}
	if f.Secondary {
		c.Link.Master = hart.Secondary
	}
	c.Link.Keying = link.DefaultKeying(f.RTS || f.RTSLead != nil || f.RTSTail != nil)
	return c, cmp.Or(err,
		setWithin(&c.Link.Baud, f.Baud, "baud", link.MinBaud, link.MaxBaud),
		setWithin(&c.Link.Latency, &f.Latency, "latency", 0, time.Hour),
		setWithin(&c.Link.Keying.Lead, f.RTSLead, "rts-lead", 0, link.MaxKeyingTime),
		setWithin(&c.Link.Keying.Tail, f.RTSTail, "rts-tail", 0, link.MaxKeyingTime),
		setWithin(&c.Preambles, f.Preambles, "preambles", hart.MinPreambles, hart.MaxPreambles),
		setWithin(&c.Retries, f.Retries, "retries", 0, loop.MaxRetries),
	)
}

const rtsIsLocal = "--rts is for a local serial port; set up keying on the server itself"

func keysInVain(c loop.Config) bool { return c.Link.Keying.On && c.Endpoint.Medium != link.Serial }

// setWithin takes a flag's value, if it has been given.
func setWithin[T cmp.Ordered](setting, given *T, flag string, least, most T) error {
	if given == nil {
		return nil
	}
	if *given < least || *given > most {
		return fmt.Errorf("--%s goes from %v to %v; %w", flag, least, most, errUsage)
	}
	*setting = *given
	return nil
}
