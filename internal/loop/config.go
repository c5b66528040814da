package loop

import (
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/devices/match"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop/link"
	"github.com/hartgate/hartgate/internal/loop/schedule"
)

// Config describes one loop.
type Config struct {
	Name      string
	Endpoint  link.Endpoint
	Link      link.Settings
	Addresses []hart.PollAddress // ascending
	// Preambles is the fewest to send. A device that asks for more gets them.
	Preambles int
	Retries   int
	Rates     Rates
	Devices   []DeviceRates
	Profiles  *profile.Catalog
}

// MaxRetries bounds Config.Retries.
const MaxRetries = 10

// NewConfig returns the default settings for a loop.
func NewConfig(name string, endpoint link.Endpoint) Config {
	addresses := make([]hart.PollAddress, hart.MaxPollAddress+1)
	for i := range addresses {
		addresses[i] = hart.PollAddress(i)
	}
	return Config{
		Name: name, Endpoint: endpoint, Link: link.Settings{Baud: hart.Baud},
		Addresses: addresses, Preambles: hart.MinPreambles, Retries: 3, Profiles: profile.Builtin(),
	}
}

// Covers reports whether the loop looks for devices at an address.
func (c *Config) Covers(address hart.PollAddress) bool { return slices.Contains(c.Addresses, address) }

func (c *Config) isWire() bool { return c.Endpoint.Medium.IsWire() }

// wireTime is the least time for a transaction of so many bytes, with the reply's preambles and the link grant.
func (c *Config) wireTime(bytes int) time.Duration {
	return time.Duration(bytes+hart.MinPreambles+1+hart.LinkGrant) * hart.CharTime(c.Link.Baud)
}

// usualTransaction is a guess at how long a request takes, for use until one has been timed.
func (c *Config) usualTransaction() time.Duration {
	const usualBytes = 60
	return c.wireTime(usualBytes)
}

// preambles is how many to send to a device. One that is nil, or not online, gets the most.
func (c *Config) preambles(d *device) int {
	asked := hart.MaxPreambles
	if d != nil && d.liveness.IsOnline() && !d.liveness.NeedsAllPreambles() {
		asked = min(int(d.instrument.Identity().RequestPreambles), hart.MaxPreambles)
	}
	return max(asked, c.Preambles, hart.MinPreambles)
}

// The schedule's settings, as a loop's configuration gives them.
type (
	// Interval is how often a variable is read: a duration, or one of the constants.
	Interval = schedule.Interval
	// Rates gives the intervals of a loop or of one device.
	Rates = schedule.Rates
)

// The intervals that are no duration.
const (
	Inherit = schedule.Inherit
	Fast    = schedule.Fast
	Off     = schedule.Off
)

// DeviceRates gives the intervals of each device that matches its selector.
type DeviceRates struct {
	match.Selector
	Rates
}

// RatesOf lists the rates that apply to a device: its own, and then the loop's.
func (c *Config) RatesOf(device match.Names) (narrowestFirst []Rates) {
	for _, rates := range c.Devices {
		if rates.Matches(device) {
			narrowestFirst = append(narrowestFirst, rates.Rates)
		}
	}
	return append(narrowestFirst, c.Rates)
}
