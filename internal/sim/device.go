// Package sim simulates HART devices and the loops they sit on, for the demo,
// for integration work and for tests. It shares no code with the master beyond
// the protocol's encodings.
package sim

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

// Signal gives a variable's value at a time.
type Signal func(time.Time) float64

// Steady is a signal that does not move.
func Steady(value float64) Signal { return func(time.Time) float64 { return value } }

// Wave moves about a mean like a controlled process, with three decimals.
func Wave(mean, swing float64, period time.Duration) Signal {
	return func(t time.Time) float64 {
		turns := 2 * math.Pi * float64(t.UnixMilli()) / float64(period.Milliseconds())
		return math.Round(1000*(mean+swing*(0.85*math.Sin(turns)+0.15*math.Sin(7.3*turns)))) / 1000
	}
}

// Counter goes up by one each time it is read, which shows readings lost or doubled.
func Counter() Signal {
	count := 0.0
	return func(time.Time) float64 { count++; return count }
}

// Variable is a device variable.
type Variable struct {
	Code   hart.VariableCode
	Class  hart.Classification
	Unit   hart.UnitCode
	Signal Signal
	Status hart.VariableStatus
}

// Quirks are the ways in which a device departs from the book.
type Quirks struct {
	Silent         bool
	NeedsPreambles int // beyond what its identity asks for
	ReplyPreambles int // five if zero
	MaxSlots       int // of command 9; more get warning 30
	Refuses        map[hart.Command]hart.ResponseCode
	Ignores        []hart.Command
	Busy           bool
	Delay          time.Duration // answers by delayed response, after this long
	Late           time.Duration // its replies reach the master this much too late
	Bursts         hart.Command  // the command that it bursts, if not zero
}

// Device is a simulated field device. Once its loop is being served, change it only inside Loop.Do.
type Device struct {
	Identity  hart.Identity
	Address   hart.PollAddress
	CurrentOn bool
	Variables []Variable
	Mapping   []hart.VariableCode // the variables behind PV, SV, TV and QV
	// Status holds the bits that are not worked out from the device's state.
	Status     hart.DeviceStatus
	Additional []byte // the reply to command 48
	Quirks     Quirks

	// stored holds the payloads of the settings, by the command that reads them.
	stored  map[hart.Command][]byte
	flags   [2]hart.DeviceStatus // cold start and configuration changed, per master
	delayed *delayedResponse
}

type delayedResponse struct {
	request hart.Request
	readyAt time.Time
}

// unregisteredType starts with manufacturer 251, which stands for "none".
const unregisteredType = 0xFB00

// NewTransmitter makes a pressure transmitter that knows the universal commands of a HART revision.
func NewTransmitter(revision uint8, address hart.PollAddress, serial uint32) *Device {
	period := time.Duration(50+7*(serial%16)) * time.Second
	d := newDevice(unregisteredType|uint16(revision), revision, address, serial, []Variable{
		{Code: 0, Class: 65, Unit: 7, Signal: Wave(2+float64(address)/10, 0.3, period)},
		{Code: 1, Class: 64, Unit: 32, Signal: Wave(21.5, 1.5, 3*period)},
		{Code: 2, Class: 66, Unit: 19, Signal: Wave(130, 12, 2*period)},
		{Code: 3, Class: 69, Unit: 45, Signal: Wave(1.75, 0.2, 5*period)},
	})
	d.Mapping = []hart.VariableCode{0, 1, 2, 3}
	d.SetTag(fmt.Sprintf("PT-%03d", address), "SIMULATED")
	return d
}

func newDevice(deviceType uint16, revision uint8, address hart.PollAddress, serial uint32, variables []Variable) *Device {
	for i := range variables {
		variables[i].Status = hart.VariableGood
	}
	return &Device{
		Identity: hart.Identity{
			ID:       hart.DeviceID{byte(deviceType >> 8), byte(deviceType), byte(serial >> 16), byte(serial >> 8), byte(serial)},
			Revision: revision, RequestPreambles: hart.MinPreambles, ReplyPreambles: hart.MinPreambles,
			DeviceRevision: 1, SoftwareRevision: 1, HardwareRevision: 1, LastVariable: uint8(max(len(variables), 1) - 1), ChangeCounter: 1,
			Manufacturer: hart.Manufacturer(deviceType >> 8), Distributor: hart.Manufacturer(deviceType >> 8), Profile: 1,
		},
		Address: address, CurrentOn: address == 0, Variables: variables, Additional: make([]byte, 14),
		stored: map[hart.Command][]byte{
			hart.ReadMessage:        mustEncode(hart.Pack("", hart.MessageSize)),
			hart.ReadAssemblyNumber: make([]byte, 3),
		},
	}
}

// SetTag sets the tag, long tag and descriptor. It panics on text that HART cannot store.
func (d *Device) SetTag(tag, descriptor string) {
	d.stored[hart.ReadLabel] = mustEncode(hart.Label{Tag: tag, Descriptor: descriptor, Date: hart.Date{1, 1, 126}}.Encode())
	d.stored[hart.ReadLongTag] = mustEncode(hart.EncodeLatin1(tag, hart.LongTagSize))
}

// Tag is the device's tag.
func (d *Device) Tag() string { return hart.DecodeLabel(d.stored[hart.ReadLabel]).Tag }

func mustEncode(raw []byte, err error) []byte {
	if err != nil {
		panic(err)
	}
	return raw
}

// Changed notes a change of configuration, as from the keypad.
func (d *Device) Changed() {
	d.Identity.ChangeCounter++
	d.raise(hart.ConfigChanged)
}

// Restart notes a cold start.
func (d *Device) Restart() { d.raise(hart.ColdStart) }

func (d *Device) raise(flag hart.DeviceStatus) {
	d.flags[hart.Primary] |= flag
	d.flags[hart.Secondary] |= flag
}

// Variable returns the variable with a code, or nil.
func (d *Device) Variable(code hart.VariableCode) *Variable {
	if slot, ok := code.Dynamic(); ok && d.Identity.Revision >= 7 && slot < len(d.Mapping) {
		code = d.Mapping[slot]
	}
	if i := slices.IndexFunc(d.Variables, func(v Variable) bool { return v.Code == code }); i >= 0 {
		return &d.Variables[i]
	}
	return nil
}

// status is what the device tells a master. A cold start is told once.
func (d *Device) status(to hart.Master) hart.DeviceStatus {
	status := d.Status | d.flags[to]
	d.flags[to] &^= hart.ColdStart
	if !d.CurrentOn {
		status |= hart.LoopCurrentFixed
	}
	if slices.ContainsFunc(d.Additional, func(b byte) bool { return b != 0 }) {
		status |= hart.MoreStatus
	}
	return status
}

// hears reports whether the device takes a request as meant for it.
func (d *Device) hears(f hart.Frame, preambles int) bool {
	request := f.Request()
	switch {
	case d.Quirks.Silent, slices.Contains(d.Quirks.Ignores, request.Command):
		return false
	case preambles < max(int(d.Identity.RequestPreambles), d.Quirks.NeedsPreambles):
		return false
	case request.Command == hart.ReadIdentityByTag || request.Command == hart.ReadIdentityByLongTag:
		return (f.Address == hart.Broadcast || f.Address == hart.LongAddress(d.Identity.ID)) && d.hasTag(request)
	case f.Address.IsLong():
		return f.Address == hart.LongAddress(d.Identity.ID)
	}
	return request.Command == hart.ReadIdentity && f.Address.Poll() == d.Address
}

func (d *Device) hasTag(request hart.Request) bool {
	if request.Command == hart.ReadIdentityByTag {
		return slices.Equal(request.Data, d.stored[hart.ReadLabel][:hart.TagSize])
	}
	return slices.Equal(request.Data, d.stored[hart.ReadLongTag])
}

// reply answers a request that the device has heard.
func (d *Device) reply(f hart.Frame, now time.Time) hart.Frame {
	request := f.Request()
	reply := hart.Reply{Command: request.Command}
	if reply.Code = d.stall(request, now); reply.Code == hart.Success {
		reply.Code, reply.Data = d.execute(request, f.Master, now)
	}
	reply.Status = d.status(f.Master)
	ack := reply.Frame(f.Address, f.Master)
	ack.Burst = d.Quirks.Bursts != 0
	return ack
}

// stall returns the code with which the device puts a request off or refuses it, if it does.
func (d *Device) stall(request hart.Request, now time.Time) hart.ResponseCode {
	if code, ok := d.Quirks.Refuses[request.Command]; ok {
		return code
	}
	pending := d.delayed
	switch {
	case request.Command == hart.ReadIdentity:
	case d.Quirks.Busy:
		return hart.Busy
	case d.Quirks.Delay == 0:
	case pending != nil && pending.request.Command == request.Command && slices.Equal(pending.request.Data, request.Data):
		if now.Before(pending.readyAt) {
			return hart.DelayRunning
		}
		d.delayed = nil
	case pending != nil && now.Before(pending.readyAt.Add(10*time.Second)):
		return hart.DelayConflict
	default:
		d.delayed = &delayedResponse{request: request, readyAt: now.Add(d.Quirks.Delay)}
		return hart.DelayStarted
	}
	return hart.Success
}

func (d *Device) burst(to hart.Master, now time.Time) hart.Frame {
	request := hart.Request{Command: d.Quirks.Bursts}
	for _, code := range d.Mapping {
		request.Data = append(request.Data, byte(code))
	}
	reply := hart.Reply{Command: request.Command, Status: d.status(to)}
	reply.Code, reply.Data = d.execute(request, to, now)
	f := reply.Frame(hart.LongAddress(d.Identity.ID), to)
	f.Kind, f.Burst = hart.BACK, true
	return f
}
