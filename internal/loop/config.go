package loop

import (
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/link"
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
}

// NewConfig returns the default settings for a loop.
func NewConfig(name string, endpoint link.Endpoint) Config {
	addresses := make([]hart.PollAddress, hart.MaxPollAddress+1)
	for i := range addresses {
		addresses[i] = hart.PollAddress(i)
	}
	return Config{
		Name: name, Endpoint: endpoint, Link: link.Settings{Baud: hart.Baud},
		Addresses: addresses, Preambles: hart.MinPreambles, Retries: 3,
	}
}

// Covers reports whether the loop looks for devices at an address.
func (c *Config) Covers(address hart.PollAddress) bool { return slices.Contains(c.Addresses, address) }

// Interval is how often a variable is read: a duration, or one of the constants.
type Interval time.Duration

// The intervals that are no duration.
const (
	Inherit Interval = 0  // as the next wider scope says
	Fast    Interval = -1 // as often as the wire allows
	Off     Interval = -2
)

// Rates gives the intervals of a loop or of one device.
type Rates struct {
	Interval  Interval
	Variables map[string]Interval // by name or slot
}

// DeviceRates gives the intervals of the device that matches its one selector.
type DeviceRates struct {
	Address *hart.PollAddress
	ID      *hart.DeviceID
	Tag     string
	Rates
}

func (r DeviceRates) matches(d *device) bool {
	switch {
	case r.Address != nil:
		return d.isAt(*r.Address)
	case r.ID != nil:
		return *r.ID == d.id
	}
	return d.instrument.HasTag(r.Tag)
}

// interval takes the narrowest setting: the device's for the variable, the
// device's, the loop's for the variable, the loop's.
func (c *Config) interval(d *device, p devices.Point) Interval {
	for _, rates := range c.Devices {
		if rates.matches(d) {
			if interval := rates.of(p); interval != Inherit {
				return interval
			}
		}
	}
	if interval := c.Rates.of(p); interval != Inherit {
		return interval
	}
	return Fast
}

func (r Rates) of(p devices.Point) Interval {
	for _, interval := range []Interval{r.Variables[p.Name], r.Variables[p.Slot]} {
		if interval != Inherit {
			return interval
		}
	}
	return r.Interval
}
