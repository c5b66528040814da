package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
)

// unregisteredType starts with manufacturer 251, which stands for "none".
const unregisteredType = 0xFB00

// NewTransmitter makes a pressure transmitter that knows the standard commands of a HART revision.
func NewTransmitter(revision uint8, address hart.PollAddress, serial uint32) *Device {
	d := newDevice(profile.Builtin().Standard, unregisteredType|uint16(revision), revision, address, serial)
	period := periodOf(serial)
	d.Variables = []Variable{
		{0, 65, 7, Wave(2+float64(address)/10, 0.3, period), hart.VariableGood},
		{1, 64, 32, Wave(21.5, 1.5, 3*period), hart.VariableGood},
		{2, 66, 19, Wave(130, 12, 2*period), hart.VariableGood},
		{3, 69, 45, Wave(1.75, 0.2, 5*period), hart.VariableGood},
	}
	d.Mapping, d.Identity.LastVariable = []hart.VariableCode{0, 1, 2, 3}, 3
	d.SetTag(fmt.Sprintf("PT-%03d", address), "SIMULATED")
	return d
}

// NewModel makes a device from the simulation section of its profile.
func NewModel(p *profile.Profile, address hart.PollAddress, serial uint32) (*Device, error) {
	s := p.Simulation
	if s.HART == 0 || len(s.Mapping) == 0 {
		return nil, fmt.Errorf("the profile %s needs a simulation section with hart, variables and mapping", p.Name)
	}
	d := newDevice(p, p.Type, s.HART, address, serial)
	if len(p.Revisions) > 0 {
		d.Identity.DeviceRevision = p.Revisions[0]
	}
	for i, spec := range p.Variables {
		signal, provided := s.Variables[spec]
		v := Variable{spec.Code, spec.Class, signal.Unit, Wave(signal.Value, signal.Swing, time.Duration(1+i%3)*periodOf(serial)), hart.VariableGood}
		if output := d.outputVariable(spec.Code); output != nil && spec.Query == nil {
			v.Signal = output.Signal
		}
		switch {
		case !provided && slices.Contains(s.Mapping, spec):
			return nil, fmt.Errorf("the profile %s maps %s in its simulation, and gives it no value", p.Name, spec.Name)
		case !provided:
		case spec.Query != nil:
			d.queried[spec] = v
		default:
			d.Variables = append(d.Variables, v)
			if spec.Code < hart.CodePercent {
				d.Identity.LastVariable = max(d.Identity.LastVariable, uint8(spec.Code))
			}
		}
	}
	for _, spec := range s.Mapping {
		d.Mapping = append(d.Mapping, spec.Code)
	}
	d.SetTag(fmt.Sprintf("AT-%03d", address), "SIMULATED")
	return d, nil
}

func periodOf(serial uint32) time.Duration { return time.Duration(50+7*(serial%16)) * time.Second }

func newDevice(p *profile.Profile, deviceType uint16, revision uint8, address hart.PollAddress, serial uint32) *Device {
	d := &Device{
		Identity: hart.Identity{
			ID:       hart.DeviceID{byte(deviceType >> 8), byte(deviceType), byte(serial >> 16), byte(serial >> 8), byte(serial)},
			Revision: revision, RequestPreambles: hart.MinPreambles, ReplyPreambles: hart.MinPreambles,
			DeviceRevision: 1, SoftwareRevision: 1, HardwareRevision: 1, ChangeCounter: 1,
			Manufacturer: hart.Manufacturer(deviceType >> 8), Distributor: hart.Manufacturer(deviceType >> 8), Profile: 1,
		},
		Address: address, CurrentOn: address == 0, profile: p, queried: map[*profile.Variable]Variable{},
	}
	d.factoryReset()
	return d
}

// healthy is the reply to command 48 at the start.
func (d *Device) healthy() []byte {
	const usualSize = 14
	status := d.profile.Simulation.Status
	return append(slices.Clone(status), make([]byte, max(usualSize-len(status), 0))...)
}

func (d *Device) factoryReset() {
	d.Additional, d.blocks = d.healthy(), map[string][]byte{}
	for _, block := range d.profile.Blocks {
		data := make([]byte, block.Size)
		copy(data, block.Data[:block.Echo])
		for _, p := range block.Parameters {
			prepare(&p.Field, data)
		}
		for _, p := range block.Parameters {
			if v, given := d.profile.Simulation.Values[p]; given {
				_, _ = p.Encode(data, v) // loading the profile has checked it
			}
		}
		d.blocks[block.Key()] = data
	}
}

// prepare gives a field a first value that it allows.
func prepare(f *profile.Field, data []byte) {
	least, most := f.Bounds()
	switch {
	case f.Choices != nil:
		f.SetCode(data, f.Choices[0].Code)
	case f.Kind == profile.UnitCode:
		f.SetCode(data, hart.None)
	case f.Kind <= profile.Float:
		_, _ = f.Encode(data, profile.Number(min(max(0, least), most)))
	case f.Kind == profile.Packed:
		_, _ = f.Encode(data, profile.Text(""))
	}
	if f.UnitAt >= 0 && data[f.UnitAt] == 0 {
		data[f.UnitAt] = hart.None
		if f.UnitChoices != nil {
			data[f.UnitAt] = byte(f.UnitChoices[0].Code)
		}
	}
	if c := f.When; c != nil && len(c.Is) > 0 {
		setBits(&data[c.At], c.Mask, c.Is[0])
	}
}

func setBits(b *byte, mask, value byte) {
	*b = *b&^mask | value*(mask&-mask)&mask
}

// stored returns the bytes that the device keeps for a block, and not a copy.
func (d *Device) stored(block *profile.Block) []byte {
	if block.Command == hart.ReadAdditionalStatus {
		return d.Additional
	}
	return d.blocks[block.Key()]
}

// plain returns the block that a command without request data reads.
func (d *Device) plain(command hart.Command) []byte {
	return d.blocks[profile.Query{Command: command}.Key()]
}

// SetTag sets the tag, long tag and descriptor. It panics on text that HART cannot store.
func (d *Device) SetTag(tag, descriptor string) {
	label, err := hart.Label{Tag: tag, Descriptor: descriptor, Date: hart.Date{1, 1, 126}}.Encode()
	if err != nil {
		panic(err)
	}
	longTag, _ := hart.EncodeLatin1(tag, hart.LongTagSize) // Latin-1 holds all that packed ASCII does
	d.blocks[profile.Query{Command: hart.ReadLabel}.Key()], d.blocks[profile.Query{Command: hart.ReadLongTag}.Key()] = label, longTag
}

// Tag is the device's tag.
func (d *Device) Tag() string { return hart.DecodeLabel(d.plain(hart.ReadLabel)).Tag }

// Get returns a parameter that the device keeps as a block, and for any other name an absent value.
func (d *Device) Get(name string) (v profile.Value) {
	if p := d.profile.Parameter(name); p != nil {
		v, _ = p.Decode(d.stored(p.Block), nil)
	}
	return v
}

// Set changes a parameter that the device keeps as a block, without raising a flag.
func (d *Device) Set(name string, v profile.Value) error {
	p := d.profile.Parameter(name)
	if p == nil {
		return fmt.Errorf("there is no parameter %q", name)
	}
	_, err := p.Encode(d.stored(p.Block), v)
	return err
}

func (d *Device) number(name string) float64 {
	n, _ := d.Get(name).Number()
	return n
}
