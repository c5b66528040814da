package sim

import (
	"context"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/lib/pace"
)

// FaultKind is a fault or oddity that can be injected.
type FaultKind struct {
	Name   string
	Help   string
	Device bool // it befalls one device, not the wire
	// inject returns what ends the fault. Both run with the loop locked.
	inject func(*Loop, *Device) (undo func())
}

// set changes a field and returns what puts it back.
func set[T any](field *T, value T) (undo func()) {
	old := *field
	*field = value
	return func() { *field = old }
}

func onDevice(name, help string, inject func(*Device) func()) FaultKind {
	return FaultKind{name, help, true, func(_ *Loop, d *Device) func() { return inject(d) }}
}

func onLine(name, help string, inject func(*Line) func()) FaultKind {
	return FaultKind{name, help, false, func(l *Loop, _ *Device) func() { return inject(&l.Line) }}
}

func withStatusBit(d *Device, index int, bit byte) func() {
	changed := slices.Clone(d.Additional)
	changed[index] |= bit
	return set(&d.Additional, changed)
}

// reconfigure raises the flag for changes that have just been made, and again when they are undone.
func reconfigure(d *Device, undos ...func()) func() {
	d.Changed()
	return func() {
		for _, undo := range undos {
			undo()
		}
		d.Changed()
	}
}

// FaultKinds lists all that can be injected.
var FaultKinds = []FaultKind{
	onDevice("silent", "stops answering, and comes back with a cold start", func(d *Device) func() {
		undo := set(&d.Quirks.Silent, true)
		return func() { undo(); d.Restart() }
	}),
	{"swap", "is exchanged for another with the same address", true, func(l *Loop, d *Device) func() {
		restore, remove := set(&d.Quirks.Silent, true), l.addTwin(d)
		return func() { remove(); restore() }
	}},
	{"replace", "dies, and a new one of its model is plugged in at address 0, with the factory's settings", true, func(l *Loop, d *Device) func() {
		revive := set(&d.Quirks.Silent, true)
		remove := l.plugIn(d.Spare(l.newSerial()))
		return func() { remove(); revive() }
	}},
	{"newcomer", "is joined by a new one of its model at address 0", true, func(l *Loop, d *Device) func() { return l.plugIn(d.Spare(l.newSerial())) }},
	{"duplicate", "gets a second device at its address", true, (*Loop).addTwin},
	{"readdress", "moves to the lowest free address", true, func(l *Loop, d *Device) func() {
		free := hart.PollAddress(1)
		for l.at(free) != nil && free < hart.MaxPollAddress {
			free++
		}
		undo := set(&d.Address, free)
		d.Changed()
		return func() { undo(); d.Changed() }
	}},
	onDevice("restart", "reports a cold start", func(d *Device) func() { d.Restart(); return func() {} }),
	onDevice("retag", "has its tag changed at the keypad", func(d *Device) func() {
		label := hart.DecodeLabel(d.plain(hart.ReadLabel))
		d.SetTag(fmt.Sprintf("NEW-%03d", d.Address), "RETAGGED")
		d.Changed()
		return func() { d.SetTag(label.Tag, label.Descriptor); d.Changed() }
	}),
	onDevice("more-status", "sets a device-specific bit of command 48", func(d *Device) func() { return withStatusBit(d, 0, 1) }),
	onDevice("maintenance", "asks for maintenance", func(d *Device) func() {
		return withStatusBit(d, hart.ExtendedStatusByte, byte(hart.MaintenanceRequired))
	}),
	onDevice("malfunction", "reports a serious fault, and NaN for its PV", func(d *Device) func() {
		pv := d.Variable(d.Mapping[0])
		status, signal, quality := set(&d.Status, d.Status|hart.Malfunction), set(&pv.Signal, Steady(math.NaN())), set(&pv.Status, 0)
		return func() { status(); signal(); quality() }
	}),
	onDevice("write-protect", "refuses every write", func(d *Device) func() { return set(&d.Quirks.WriteProtected, true) }),
	onDevice("busy", "answers \"busy\"", func(d *Device) func() { return set(&d.Quirks.Busy, true) }),
	onDevice("delayed", "answers by delayed response", func(d *Device) func() { return set(&d.Quirks.Delay, time.Second) }),
	onDevice("late", "replies after the master has given up", func(d *Device) func() { return set(&d.Quirks.Late, 900*time.Millisecond) }),
	onDevice("few-slots", "returns two slots of command 9, with warning 30", func(d *Device) func() { return set(&d.Quirks.MaxSlots, 2) }),
	onDevice("minimal", "refuses all it may with code 64", func(d *Device) func() {
		refusals := map[hart.Command]hart.ResponseCode{}
		for _, c := range append([]hart.Command{hart.ReadAdditionalStatus, hart.ReadAssignments}, sinceRevision6...) {
			refusals[c] = hart.NotImplemented
		}
		return set(&d.Quirks.Refuses, refusals)
	}),
	onDevice("many-preambles", "needs 20 preambles, and asks for 5", func(d *Device) func() { return set(&d.Quirks.NeedsPreambles, hart.MaxPreambles) }),
	onDevice("no-preambles", "asks for no preambles", func(d *Device) func() { return set(&d.Identity.RequestPreambles, 0) }),
	onDevice("two-preambles", "replies with two preambles", func(d *Device) func() { return set(&d.Quirks.ReplyPreambles, 2) }),
	onDevice("ff-data", "has FF FF and a delimiter inside its PV", func(d *Device) func() {
		return set(&d.Variable(d.Mapping[0]).Signal, Steady(float64(math.Float32frombits(0x40FFFF86))))
	}),
	onDevice("burst", "bursts command 3", func(d *Device) func() { return set(&d.Quirks.Bursts, hart.ReadDynamicVariables) }),
	onDevice("slow", "takes 200 ms to begin a reply", func(d *Device) func() { return set(&d.Quirks.Turnaround, 200*time.Millisecond) }),
	onDevice("fixed-slots", "answers command 9 with its SV and PV, whatever is asked", func(d *Device) func() {
		return set(&d.Quirks.FixedSlots, []hart.VariableCode{d.Mapping[min(1, len(d.Mapping)-1)], d.Mapping[0]})
	}),
	onDevice("padded", "has only a PV, and pads its replies with zeros", func(d *Device) func() {
		return reconfigure(d, set(&d.Mapping, d.Mapping[:1]), set(&d.Quirks.Padded, true))
	}),
	onDevice("restricted", "refuses command 9 with code 16", func(d *Device) func() {
		return set(&d.Quirks.Refuses, map[hart.Command]hart.ResponseCode{hart.ReadVariables: hart.AccessRestricted})
	}),
	onDevice("stale", "repeats its last values and time stamp, as a wireless gateway's cache does", func(d *Device) func() {
		return set(&d.Quirks.CachedAt, time.Now())
	}),
	onDevice("no-pv", "marks its PV as not used", func(d *Device) func() {
		pv := d.Variable(d.Mapping[0])
		return set(pv, Variable{Code: pv.Code, Unit: hart.NotUsed, Signal: Steady(math.NaN()), Status: hart.VariableUnsupported})
	}),
	onDevice("identity-only", "refuses every command but 0", func(d *Device) func() { return set(&d.Quirks.IdentityOnly, true) }),
	onDevice("short-frames", "hears only short frames", func(d *Device) func() { return set(&d.Quirks.ShortFrames, true) }),
	onDevice("short-identity", "answers command 0 only in a short frame", func(d *Device) func() { return set(&d.Quirks.ShortIdentity, true) }),
	onDevice("remap", "has its PV and SV exchanged at the keypad", func(d *Device) func() {
		exchanged := slices.Clone(d.Mapping)
		slices.Reverse(exchanged[:min(2, len(exchanged))])
		return reconfigure(d, set(&d.Mapping, exchanged))
	}),
	onDevice("revision", "is switched between HART 5 and HART 7", func(d *Device) func() {
		other := uint8(5)
		if d.Identity.Revision == other {
			other = 7
		}
		return reconfigure(d, set(&d.Identity.Revision, other))
	}),
	onLine("parity", "15 % of frames have parity errors, in pairs where the port can mark them", func(l *Line) func() { return set(&l.Parity, 0.15) }),
	onLine("fifo", "bytes arrive 16 at a time, as through a UART's FIFO", func(l *Line) func() { return set(&l.Batch, 16) }),
	onLine("whole-frames", "bytes arrive when the wire falls silent, as through many device servers", func(l *Line) func() { return set(&l.Batch, 400) }),
	onLine("telnet", "the device server speaks telnet and RFC 2217", func(l *Line) func() { return set(&l.Telnet, true) }),
	onLine("strict-server", "the HART-IP server takes no secondary, one message a read, and is silent for a silent device", func(l *Line) func() {
		return set(&l.Server, ServerQuirks{PrimaryOnly: true, OneAtATime: true, SilentForSilent: true})
	}),
	onLine("unlisted", "the HART-IP server does not list its devices", func(l *Line) func() { return set(&l.Server.Unlisted, true) }),
	onLine("noise", "15 % of frames have one bit flipped", func(l *Line) func() { return set(&l.Noise, 0.15) }),
	onLine("stray", "a stray byte comes before and after each frame", func(l *Line) func() { return set(&l.Stray, true) }),
	onLine("batches", "bytes arrive four at a time", func(l *Line) func() { return set(&l.Batch, 4) }),
	onLine("echo", "the modem returns what the master sends", func(l *Line) func() { return set(&l.Echo, true) }),
	onLine("handheld", "the other master uses every turn it gets", func(l *Line) func() { return set(&l.Handheld, true) }),
	onLine("rival", "a second master of the same kind is at work", func(l *Line) func() { return set(&l.Rival, true) }),
	onLine("jam", "the wire is never quiet", func(l *Line) func() { return set(&l.Jammed, true) }),
	onLine("unplug", "the port or server is gone", func(l *Line) func() { return set(&l.Unplugged, true) }),
}

func (l *Loop) at(address hart.PollAddress) *Device {
	if i := slices.IndexFunc(l.Devices, func(d *Device) bool { return d.Address == address && !d.Quirks.Silent }); i >= 0 {
		return l.Devices[i]
	}
	return nil
}

// addTwin adds a transmitter with the same address and tag, and a serial number of its own.
func (l *Loop) addTwin(d *Device) (remove func()) {
	twin := NewTransmitter(d.Identity.Revision, d.Address, l.newSerial())
	twin.SetTag(d.Tag(), "REPLACEMENT")
	return l.plugIn(twin)
}

func (l *Loop) newSerial() uint32 { return 0x800000 | l.random.Uint32N(0x800000) }

func (l *Loop) plugIn(d *Device) (remove func()) {
	l.Devices = append(l.Devices, d)
	return func() { l.Devices = slices.DeleteFunc(l.Devices, func(other *Device) bool { return other == d }) }
}

// Fault is a fault with its place and time.
type Fault struct {
	Kind    FaultKind
	Address hart.PollAddress
	After   time.Duration
	For     time.Duration // zero is for ever
}

var faultSyntax = regexp.MustCompile(`^([a-z-]+)(?::(\d+))?(?:@([^+]+)(?:\+(.+))?)?$`)

// ParseFault reads KIND[:ADDRESS][@AFTER[+FOR]], as in silent:3@30s+1m. The address is 1 unless given.
func ParseFault(text string) (Fault, error) {
	parts := faultSyntax.FindStringSubmatch(strings.ToLower(text))
	if parts == nil {
		return Fault{}, fmt.Errorf("%q is not of the form KIND[:ADDRESS][@AFTER[+FOR]], as in silent:3@30s+1m", text)
	}
	i := slices.IndexFunc(FaultKinds, func(k FaultKind) bool { return k.Name == parts[1] })
	if i < 0 {
		return Fault{}, fmt.Errorf("%q is no kind of fault; simulate --help lists them", parts[1])
	}
	fault := Fault{Kind: FaultKinds[i], Address: 1}
	if parts[2] != "" {
		address, err := strconv.ParseUint(parts[2], 10, 6)
		if err != nil || !fault.Kind.Device {
			return Fault{}, fmt.Errorf("%q: only a device's fault takes an address, from 0 to 63", text)
		}
		fault.Address = hart.PollAddress(address)
	}
	for i, field := range []*time.Duration{&fault.After, &fault.For} {
		if given := parts[3+i]; given != "" {
			var err error
			*field, err = time.ParseDuration(given)
			if err != nil {
				return Fault{}, fmt.Errorf("%q: %q is not a duration such as 30s", text, given)
			}
		}
	}
	return fault, nil
}

// Inject begins a fault now, and returns what ends it.
func (l *Loop) Inject(fault Fault) (end func(), err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	d := l.at(fault.Address)
	if fault.Kind.Device && d == nil {
		return nil, fmt.Errorf("fault %s: no device is at address %d", fault.Kind.Name, fault.Address)
	}
	undo := fault.Kind.inject(l, d)
	return func() { l.Do(undo) }, nil
}

// Schedule returns what plays a fault out in time. One without a delay has
// begun when Schedule returns, so that no master ever sees the loop without it.
func (l *Loop) Schedule(fault Fault) (play func(context.Context) error, err error) {
	var end func()
	if fault.After == 0 {
		end, err = l.Inject(fault)
	}
	return func(ctx context.Context) (err error) {
		if end == nil {
			slept := pace.Sleep(ctx, fault.After)
			if !slept {
				return nil
			}
			end, err = l.Inject(fault)
		}
		if end == nil || fault.For <= 0 {
			return err
		}
		slept := pace.Sleep(ctx, fault.For)
		if slept {
			end()
		}
		return err
	}, err
}
