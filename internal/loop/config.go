package loop

import (
	"cmp"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/profile"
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

// spareInterval is the least time between readings of a variable that is in no slot and has no interval of its own.
const spareInterval = Interval(time.Minute)

// interval takes the narrowest setting: the device's for the variable, the
// device's, the loop's for the variable, the loop's. A spare variable is one in no
// slot that is read only because there is room, so it holds nothing else up.
func (c *Config) interval(d *device, p devices.Point) (interval Interval, spare bool) {
	var scopes []Rates
	for _, rates := range c.Devices {
		if rates.matches(d) {
			scopes = append(scopes, rates.Rates)
		}
	}
	general := Inherit
	for _, rates := range append(scopes, c.Rates) {
		if own := cmp.Or(rates.Variables[p.Name], rates.Variables[p.Slot], rates.Variables[p.Alias]); own != Inherit {
			return own, false
		}
		if general = cmp.Or(general, rates.Interval); general == Off || general != Inherit && p.Slot != "" {
			return general, false
		}
	}
	switch {
	case p.Slot != "":
		return Fast, false
	case p.Optional:
		return Off, false
	}
	return max(general, spareInterval), true
}
