// Package sim simulates HART devices and the loops they sit on, for the demo,
// for integration work and for tests. It shares no code with the master beyond
// the protocol's encodings.
package sim

import (
	"math"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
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
		return thousandths(mean + swing*(0.85*math.Sin(turns)+0.15*math.Sin(7.3*turns)))
	}
}

// Rounded cuts a signal to three decimals.
func Rounded(s Signal) Signal { return func(t time.Time) float64 { return thousandths(s(t)) } }

func thousandths(value float64) float64 { return math.Round(1000*value) / 1000 }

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
	ShortBlocks    map[hart.Command]int // the lengths of blocks that end early, as in an older firmware
	WriteProtected bool
	Busy           bool
	BadChecksum    bool
	Delay          time.Duration       // answers by delayed response, after this long
	Late           time.Duration       // its replies reach the master this much too late
	Bursts         hart.Command        // the command that it bursts, if not zero
	Turnaround     time.Duration       // from the end of a request to the start of its reply
	ShortFrames    bool                // it hears no long frame
	ShortIdentity  bool                // it hears command 0 only in a short frame
	IdentityOnly   bool                // it refuses every command but 0
	FixedSlots     []hart.VariableCode // command 9 returns these, whatever is asked
	Padded         bool                // it fills the replies to commands 3 and 9 up with zeros
	CachedAt       time.Time           // if not zero, it repeats the values and the time stamp of that moment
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

	profile *profile.Profile
	blocks  map[string][]byte // the settings, by the key of the query that reads them
	queried map[*profile.Variable]Variable
	fixed   float64 // the loop current while it is held, or zero
	lock    Lock
	flags   [2]hart.DeviceStatus // cold start and configuration changed, per master
	delayed *delayedResponse
}

type delayedResponse struct {
	request hart.Request
	readyAt time.Time
}

// Changed notes a change of configuration, as from the keypad.
func (d *Device) Changed() {
	d.Identity.ChangeCounter++
	d.raise(hart.ConfigChanged)
}

// Restart notes a cold start.
func (d *Device) Restart() {
	d.fixed = 0
	d.setLock(d.lock.afterRestart())
	d.raise(hart.ColdStart)
}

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

// Measure has a variable follow a signal, in the unit that it has now. It takes a slot or a name from the profile, and reports whether there is one.
func (d *Device) Measure(name string, s Signal) bool {
	if v := d.named(name); v != nil {
		v.Signal = s
		return true
	}
	spec := d.profile.Variable(name)
	v, isProvided := d.queried[spec]
	if isProvided {
		v.Signal = s
		d.queried[spec] = v
	}
	return isProvided
}

// Answer replies to a request as the device would at some time, without a wire.
func (d *Device) Answer(request hart.Request, from hart.Master, at time.Time) hart.Reply {
	reply := hart.Reply{Command: request.Command}
	reply.Code = d.stall(request, at)
	if reply.Code == hart.Success {
		reply.Code, reply.Data = d.execute(request, from, at)
	}
	reply.Status = d.status(from)
	return reply
}

// status is what the device tells a master. A cold start is told once.
func (d *Device) status(to hart.Master) hart.DeviceStatus {
	status := d.Status | d.flags[to]
	d.flags[to] &^= hart.ColdStart
	if _, isFixed := d.fixedCurrent(); isFixed {
		status |= hart.LoopCurrentFixed
	}
	if !slices.Equal(d.Additional, d.healthy()) {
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
		deaf := d.Quirks.ShortFrames || d.Quirks.ShortIdentity && request.Command == hart.ReadIdentity
		return f.Address == hart.LongAddress(d.Identity.ID) && !deaf
	}
	return request.Command == hart.ReadIdentity && f.Address.Poll() == d.Address
}

func (d *Device) hasTag(request hart.Request) bool {
	if request.Command == hart.ReadIdentityByTag {
		return slices.Equal(request.Data, d.plain(hart.ReadLabel)[:hart.TagSize])
	}
	return slices.Equal(request.Data, d.plain(hart.ReadLongTag))
}

// reply answers a request that the device has heard.
func (d *Device) reply(f hart.Frame, now time.Time) hart.Frame {
	ack := d.Answer(f.Request(), f.Master, now).Frame(f.Address, f.Master)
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
	case d.Quirks.IdentityOnly:
		return hart.NotImplemented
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
