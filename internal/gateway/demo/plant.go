// Package demo is the simulated plant of "hartgate demo": its process, its made-up past, and what happens while it runs.
//
// The past is played on the same simulated devices that the gateway then polls, and their
// replies go through the gateway's own decoding, so it cannot differ in kind from the present.
package demo

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/devices/match"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/loop/link"
)

// Gateway is the name of the demo's gateway.
const Gateway = "demo"

// effluentLoop is the loop on which things happen. The devices of the others stay online and healthy.
const effluentLoop = "effluent"

// firstSpare is the serial number of the first spare. The others follow it.
const firstSpare = 0x311

// settings are parameters by name.
type settings map[string]profile.Value

func (s settings) applyTo(d *sim.Device) (err error) {
	for name, value := range s {
		err = errors.Join(err, d.Set(name, value))
	}
	return err
}

// Plant is the simulated loops. Once they are being served, only Run may be called.
type Plant struct {
	Sections []sim.Section

	effluent *sim.Loop     // nil in a calm plant
	wearing  *sim.Device   // its sensor wears out
	tank     *sim.Device   // it drops out, and has its keypad turned
	points   []*sim.Device // they are exchanged by turns
	progress progress
	file     string // where the plant is kept between runs, or empty
}

// progress is how far the story has come.
type progress struct {
	WornAt    time.Time // when the sensor began to ask for maintenance
	Exchanges int       // how many spares have been plugged in
	// Knobs are the settings as the keypad has left them. One that anybody else has changed is no longer among them.
	Knobs map[string]float64
}

// Calm makes the plant of five steady devices, in which nothing happens.
func Calm() (*Plant, error) {
	sections, err := sim.DemoPlant()
	return &Plant{Sections: sections}, err
}

// newPlant makes the whole plant as it was before anything happened.
func newPlant(wornAt time.Time) (*Plant, error) {
	p, err := Calm()
	if err != nil {
		return nil, err
	}
	p.wearing, err = sim.NewModel(profile.Builtin().Named("stratos-pro-a411-ph"), 1, 0x301)
	if err != nil {
		return nil, err
	}
	analyser, err := sim.NewModel(profile.Builtin().Named("stratos-pro-a201-condi"), 4, 0x304)
	if err != nil {
		return nil, err
	}
	// Each is of another type, so that a spare is offered for just one of them.
	p.tank = sim.NewTransmitter(6, 2, 0x302)
	p.points = []*sim.Device{sim.NewTransmitter(7, 3, 0x303), analyser}
	p.effluent = sim.NewLoop(p.wearing, p.tank, p.points[0], p.points[1])
	p.Sections = append(p.Sections, sim.Section{Name: effluentLoop, Loop: p.effluent})
	p.progress = progress{WornAt: wornAt, Knobs: map[string]float64{}}
	err = p.commission()
	if err != nil {
		return nil, err
	}
	for _, d := range p.devices() {
		err = errors.Join(err, p.connect(d, d.Tag()))
	}
	return p, err
}

// commission gives the devices of the effluent loop the settings that set them apart from a spare.
func (p *Plant) commission() error {
	const level, temperature = 3, 1
	number, text := profile.Number, profile.Text
	p.wearing.SetTag("AT-301", "OUTFALL PH")
	p.tank.SetTag("LT-302", "BUFFER TANK")
	p.tank.Mapping = []hart.VariableCode{level, temperature}
	p.points[0].SetTag("PT-303", "FILTER INLET")
	p.points[1].SetTag("AT-304", "OUTFALL COND")
	for _, k := range knobs {
		p.progress.Knobs[k.name] = k.positions[0]
		err := p.tank.Set(k.name, number(k.positions[0]))
		if err != nil {
			return err
		}
	}
	return errors.Join(
		settings{"device_tag": text("OUTFALL PH")}.applyTo(p.wearing),
		settings{"pv_upper_range": number(4), "pv_damping": number(3)}.applyTo(p.points[0]),
		settings{
			"device_tag":         text("OUTFALL CONDUCTIVITY"),
			"out1.a.filter_time": number(8), "out1.a.hold_mode": text("fix"), "out1.a.hold_current": number(12),
		}.applyTo(p.points[1]),
	)
}

// pointTags are the tags of the measuring points whose devices are exchanged.
var pointTags = []string{"PT-303", "AT-304"}

// nextToFail is the device that the next exchange takes off the loop.
func (p *Plant) nextToFail() *sim.Device { return p.points[p.progress.Exchanges%len(p.points)] }

// exchange takes a device off the loop, and plugs in a spare at address 0 that measures the same process.
func (p *Plant) exchange() (spare *sim.Device, err error) {
	point := p.progress.Exchanges % len(p.points)
	old := p.points[point]
	spare = old.Spare(uint32(firstSpare + p.progress.Exchanges))
	_ = spare.Set("device_tag", profile.Text("")) // only a Stratos Pro has one
	old.Quirks.Silent = true
	p.effluent.Devices[slices.Index(p.effluent.Devices, old)] = spare
	p.points[point] = spare
	p.progress.Exchanges++
	return spare, p.connect(spare, pointTags[point])
}

// connect has a device measure the process at a measuring point.
func (p *Plant) connect(d *sim.Device, tag string) error {
	for name, signal := range processAt(tag, p.progress.WornAt) {
		isKnown := d.Measure(name, sim.Rounded(signal))
		if !isKnown {
			return fmt.Errorf("the simulated %s has no variable %s", tag, name)
		}
	}
	return nil
}

// wearOut sets what a Stratos Pro sets when Sensoface turns from good to poor.
func (p *Plant) wearOut() {
	const sensofaceByte, poor = 3, 1
	p.wearing.Additional[sensofaceByte] = poor
	p.wearing.Additional[hart.ExtendedStatusByte] |= byte(hart.MaintenanceRequired)
}

func (p *Plant) devices() (all []*sim.Device) {
	for _, section := range p.Sections {
		all = append(all, section.Loop.Devices...)
	}
	return all
}

// LoopConfig says how the gateway polls one of the plant's loops.
func LoopConfig(name string, endpoint link.Endpoint) loop.Config {
	c := loop.NewConfig(name, endpoint)
	c.Addresses = []hart.PollAddress{1, 2, 3, 4}
	if name != effluentLoop {
		return c
	}
	// An interval leaves the wire idle enough for a restore and for backups.
	const interval, slowly = loop.Interval(10 * time.Second), loop.Interval(time.Minute)
	c.Addresses = []hart.PollAddress{0, 1, 2, 3, 4, 5, 6}
	c.Rates.Interval = interval
	c.Devices = []loop.DeviceRates{{
		Selector: match.Selector{Address: new(hart.PollAddress(1))},
		Rates:    loop.Rates{Variables: map[string]loop.Interval{"sensor_wear": slowly, "glass_impedance": slowly}},
	}}
	return c
}
