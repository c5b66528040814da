package modbus_test

import (
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/match"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/serve/modbus"
)

// rig is a server in virtual time. It is also that server's plant, and its listener.
type rig struct {
	t        *testing.T
	server   *modbus.Server
	conn     net.Conn
	interval time.Duration
	accepted chan net.Conn
	close    func()

	mu       sync.Mutex
	devices  []*pb.Device
	revision uint64
}

func (r *rig) Devices() []*pb.Device {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.devices
}

func (r *rig) Snapshot(ids []string) ([]*pb.Device, uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	found := make([]*pb.Device, len(ids))
	for _, d := range r.devices {
		for i, id := range ids {
			if id == d.GetId() {
				found[i] = d
			}
		}
	}
	return found, r.revision
}

func (r *rig) show(devices ...*pb.Device) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.devices = devices
	r.revision++
}

func (r *rig) Addr() net.Addr { return new(net.TCPAddr) }
func (r *rig) Close() error   { r.close(); return nil }

func (r *rig) Accept() (net.Conn, error) {
	conn, isOpen := <-r.accepted
	if !isOpen {
		return nil, net.ErrClosed
	}
	return conn, nil
}

type connFrom struct {
	net.Conn
	ip string
}

func (c connFrom) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.ParseIP(c.ip), Port: 1} }

func (r *rig) dial(from string) net.Conn {
	near, far := net.Pipe()
	r.accepted <- connFrom{far, from}
	synctest.Wait()
	return near
}

func serve(t *testing.T, c modbus.Config, test func(*testing.T, *rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, accepted: make(chan net.Conn)}
		r.close = sync.OnceFunc(func() { close(r.accepted) })
		r.server = modbus.New(r, c, modbus.Sources{
			Plant: r, State: func() modbus.State { return modbus.State{Loops: 3, LoopsDown: 2, OutputsDown: 1} },
			IntervalOf: func(*pb.Device, *pb.Variable) time.Duration { return r.interval },
		}, Log(t))
		ctx, stop := context.WithCancel(t.Context())
		var serving sync.WaitGroup
		serving.Go(func() { r.server.Serve(ctx) })
		r.conn = r.dial("10.0.0.1")
		test(t, r)
		stop()
		serving.Wait()
	})
}

// exchange sends a request's function and data for unit 255, and returns those of the answer, or "closed".
func exchange(t *testing.T, conn net.Conn, request string) string {
	t.Helper()
	pdu := Hex(request)
	_, _ = conn.Write(append([]byte{0x12, 0x34, 0, 0, 0, byte(len(pdu) + 1), 0xFF}, pdu...))
	header := make([]byte, 7)
	_, err := io.ReadFull(conn, header)
	if err != nil {
		return "closed"
	}
	Equal(t, "the header, but for its length", fmt.Sprintf("%x %x", header[:5], header[6]), "1234000000 ff")
	answer := make([]byte, header[5]-1)
	_, err = io.ReadFull(conn, answer)
	Must(t, err)
	return hex.EncodeToString(answer)
}

// read returns registers in hexadecimal, with spaces between them.
func (r *rig) read(address, quantity int) string {
	r.t.Helper()
	answer := exchange(r.t, r.conn, fmt.Sprintf("03 %04x %04x", address, quantity))
	Equal(r.t, "the function and the count of bytes", answer[:4], fmt.Sprintf("03%02x", 2*quantity))
	Equal(r.t, "the same as input registers", exchange(r.t, r.conn, fmt.Sprintf("04 %04x %04x", address, quantity)), "04"+answer[2:])
	var words []string
	for word := range slices.Chunk([]byte(answer[4:]), 4) {
		words = append(words, string(word))
	}
	return strings.Join(words, " ")
}

func withSlots(slots ...modbus.Slot) modbus.Config {
	c := modbus.NewConfig("")
	c.IdleTimeout = 24 * time.Hour
	c.Slots = slots
	return c
}

// device has the tag AT-1, a good PV in pH, an uncertain SV in °C, a bad TV, and no QV.
func device(id string, address uint32, pv float64) *pb.Device {
	variable := func(slot string, value float64, unit uint32, quality pb.Quality) *pb.Variable {
		return &pb.Variable{Slot: slot, Value: &value, UnitCode: unit, Quality: quality, Time: timestamppb.Now()}
	}
	return &pb.Device{
		Id: id, Tag: "AT-1", Loop: "line1", PollAddress: &address, Online: true, Health: pb.Health_HEALTH_MAINTENANCE_REQUIRED,
		ArrivalTime: timestamppb.Now(), LastSeenTime: timestamppb.Now(), Status: &pb.DeviceStatus{DeviceStatus: 0x10, ExtendedStatus: 1},
		Variables: []*pb.Variable{
			variable("pv", pv, 59, pb.Quality_QUALITY_GOOD), variable("sv", -2, 32, pb.Quality_QUALITY_UNCERTAIN), variable("tv", 5, 36, pb.Quality_QUALITY_BAD),
		},
	}
}

const (
	nan       = "7fc0 0000"
	emptySlot = nan + " " + nan + " " + nan + " " + nan + " 0003 0003 0003 0003 0000 0000 0000 0000 0000 0000 ffff 0000 0000 0000 0000 0000 ffff 0000 0000 0000 0000 0000 0000 0000"
)

func TestTheRegisters(t *testing.T) {
	serve(t, withSlots(modbus.Slot{Number: 0, Selector: match.Selector{Tag: "at-1"}}, modbus.Slot{Number: 2, Selector: match.Selector{Loop: "line1", Address: new(hart.PollAddress(4))}}, modbus.Slot{Number: 3, Selector: match.Selector{ID: "0000000009"}}), func(t *testing.T, r *rig) {
		r.show(device("61ce00012a", 4, 7.01))
		time.Sleep(5 * time.Second)
		const slot = "40e0 51ec c000 0000 " + nan + " " + nan + " 0001 0002 0003 0003 003b 0020 0024 0000 0002 0001 0005 0010 0001 0061 ce00 012a 0004 0001 0000 0000 0000 0000 0000 0000"
		Equal(t, "the gateway", r.read(0, 13), "4640 e400 0005 0003 0002 0003 0002 0000 0001 0000 386d 4385 0000")
		Equal(t, "slots by tag, by nothing and by address", r.read(100, 96), slot+" "+emptySlot+" "+slot)
		Equal(t, "a slot that fits no device, and the one behind the last", r.read(196, 64), emptySlot+" "+emptySlot)
		Equal(t, "from the gateway into a slot", r.read(99, 3), "0000 40e0 51ec")
		Equal(t, "half a float", r.read(165, 1), "51ec")
		Equal(t, "unmatched slots", fmt.Sprint(r.server.Status().GetUnmatchedSlots()), "[3]")
		for order, want := range map[modbus.WordOrder]string{modbus.ABCD: "40e0 51ec", modbus.CDAB: "51ec 40e0", modbus.BADC: "e040 ec51", modbus.DCBA: "ec51 e040"} {
			c := withSlots(modbus.Slot{Selector: match.Selector{Tag: "AT-1"}})
			c.WordOrder = order
			r.server.Configure(c)
			Equal(t, string(order), r.read(100, 2), want)
		}
	})
}

func TestAVariableInTwoSlotsIsInBoth(t *testing.T) {
	serve(t, withSlots(modbus.Slot{Selector: match.Selector{Tag: "AT-1"}}), func(t *testing.T, r *rig) {
		d := device("0000000001", 1, 1)
		d.Assignments = []uint32{0, 1, 2, 0}
		r.show(d)
		Equal(t, "QV", r.read(106, 2), "3f80 0000")
	})
}

func TestAValueThatIsNotCurrentIsNeverServed(t *testing.T) {
	const served, withheld = "3f80 0000 0001", nan + " 0003"
	c := withSlots(modbus.Slot{Selector: match.Selector{Tag: "AT-1"}})
	serve(t, c, func(t *testing.T, r *rig) {
		pv := func() string { return r.read(100, 2) + " " + r.read(108, 1) }
		d := device("0000000001", 1, 1)
		r.show(d)
		time.Sleep(2 * time.Minute)
		Equal(t, "after two minutes", pv(), served)
		time.Sleep(time.Second)
		Equal(t, "after longer", pv(), withheld)
		r.interval = time.Minute
		Equal(t, "within three intervals", pv(), served)
		c.MaxAge = time.Minute
		c.BadValue = math.Float32bits(-9999)
		r.server.Configure(c)
		Equal(t, "past max_age, with a chosen value", pv(), "c61c 3c00 0003")

		cached := device("0000000001", 1, 1)
		cached.Diagnostics = []*pb.Diagnostic{{Code: "stale_values"}}
		r.show(cached)
		Equal(t, "the qualities of a device that repeats its uncertain value from a cache", r.read(108, 2), "0001 0003")
		silent := device("0000000001", 1, 1)
		silent.Online = false
		r.show(silent)
		Equal(t, "the quality of a silent device", r.read(108, 1), "0003")
	})
}

func TestATagFollowsAReplacementAndStandsForNeitherTwin(t *testing.T) {
	serve(t, withSlots(modbus.Slot{Selector: match.Selector{Tag: "AT-1"}}), func(t *testing.T, r *rig) {
		slotContent := func() string { return r.read(100, 2) + " of " + r.read(123, 1) + ", " + r.read(125, 1) + " matching" }
		old, dead := device("0000000001", 1, 1), device("0000000001", 1, 1)
		dead.Online = false
		twin := device("0000000003", 3, 3)
		twin.ArrivalTime = timestamppb.New(time.Now().Add(-time.Hour))
		time.Sleep(time.Second)
		spare := device("0000000002", 2, 2)
		for _, c := range []struct {
			devices []*pb.Device
			want    string
		}{
			{[]*pb.Device{old}, "3f80 0000 of 0001, 0001 matching"},
			{[]*pb.Device{dead}, nan + " of 0001, 0001 matching"},
			{[]*pb.Device{dead, spare}, "4000 0000 of 0002, 0001 matching"},
			{[]*pb.Device{old, spare}, nan + " of 0000, 0002 matching"},
			{[]*pb.Device{dead, twin}, nan + " of 0000, 0002 matching"},
		} {
			r.show(c.devices...)
			Equal(t, "the slot", slotContent(), c.want)
		}
	})
}

func TestADeviceOnTheWrongWireKeepsItsTagsSlotAndLosesThatOfItsAddress(t *testing.T) {
	serve(t, withSlots(modbus.Slot{Selector: match.Selector{Tag: "AT-1"}}, modbus.Slot{Number: 1, Selector: match.Selector{Loop: "line1", Address: new(hart.PollAddress(1))}}), func(t *testing.T, r *rig) {
		d := device("0000000001", 1, 1)
		d.AnswersOn = "line2"
		r.show(d)
		Equal(t, "by its tag", r.read(100, 2), "3f80 0000")
		Equal(t, "by its address", r.read(132, 2), nan)
	})
}

func TestWritesAndBadRequestsGetTheStandardExceptions(t *testing.T) {
	serve(t, withSlots(modbus.Slot{Number: 0, Selector: match.Selector{Tag: "AT-1"}}), func(t *testing.T, r *rig) {
		for request, want := range map[string]string{
			"06 0064 0001": "8601", "10 0064 0001 02 0001": "9001", "05 0000 ff00": "8501", "17 0000 0001 0000 0001 02 0001": "9701", "01 0000 0001": "8101", "2b": "ab01",
			"03 0000 007e": "8303", "04 0000 0000": "8403", "03 0000": "8303", "03 0000 0001 00": "8303", "03 ffff 007e": "8303",
			"03 0084 0001": "8302", "04 ffff 0001": "8402",
		} {
			Equal(t, request, exchange(t, r.conn, request), want)
		}
		Equal(t, "the longest read", len(r.read(131, 125)), 5*125-1)
		r.server.Configure(withSlots(modbus.Slot{Number: modbus.MaxSlot, Selector: match.Selector{Tag: "AT-1"}}))
		Equal(t, "the last slot", r.read(65476, 32), emptySlot)
		Equal(t, "past the last register", exchange(t, r.conn, "03 ffc4 003d"), "8302")

		// Two requests in one write, and one in two.
		go func() {
			_, _ = r.conn.Write(Hex("0001 0000 0006 01 03 0000 0001  0002 0000 0006 00 04"))
			_, _ = r.conn.Write(Hex("0001 0001  4745 5420 2f20 48"))
		}()
		answers, err := io.ReadAll(r.conn)
		Must(t, err)
		Equal(t, "the answers until something else is spoken", hex.EncodeToString(answers), "0001000000050103024640"+"000200000005000402e400")
		status := r.server.Status()
		Equal(t, "exceptions and refusals", fmt.Sprint(status.GetExceptions(), status.GetRefusedConnections()), "14 1")
	})
}

func TestClientsAreBounded(t *testing.T) {
	c := modbus.NewConfig("")
	c.AllowedClients = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/30")}
	c.MaxConnections = 2
	serve(t, c, func(t *testing.T, r *rig) {
		isServed := func(conn net.Conn) bool { return exchange(t, conn, "03 0000 0001") != "closed" }
		Equal(t, "a stranger", isServed(r.dial("10.0.0.4")), false)
		second := r.dial("10.0.0.2")
		Equal(t, "one too many", isServed(r.dial("10.0.0.3")), false)
		time.Sleep(10 * time.Second)
		Equal(t, "the second", isServed(second), true)
		third := r.dial("10.0.0.3")
		Equal(t, "a newcomer, and the quiet one that has given way", [2]bool{isServed(third), isServed(r.conn)}, [2]bool{true, false})

		c.AllowedClients = []netip.Prefix{netip.MustParsePrefix("10.0.0.2/32")}
		r.server.Configure(c)
		Equal(t, "one that is no longer allowed, and one that is", [2]bool{isServed(third), isServed(second)}, [2]bool{false, true})
		for range 3 {
			_, _ = second.Write([]byte{0})
			time.Sleep(41 * time.Second)
		}
		Equal(t, "connections after one has trickled for the idle time", r.server.Status().GetConnections(), 0)
	})
}

func TestOneAddressCannotKeepOthersOut(t *testing.T) {
	c := modbus.NewConfig("")
	c.MaxConnections = 4
	serve(t, c, func(t *testing.T, r *rig) {
		isServed := func(conn net.Conn) bool { return exchange(t, conn, "03 0000 0001") != "closed" }
		Equal(t, "the first client", isServed(r.conn), true)
		for range 10 {
			r.dial("10.0.0.2")
		}
		for range 3 {
			Equal(t, "a client behind silent connections from its own address", isServed(r.dial("10.0.0.2")), true)
		}
		Equal(t, "one too many from that address", isServed(r.dial("10.0.0.2")), false)
		Equal(t, "one from an address that has none", isServed(r.dial("10.0.0.3")), true)
		Equal(t, "its second, once the places are shared out", isServed(r.dial("10.0.0.3")), false)
		Equal(t, "the first client afterwards", isServed(r.conn), true)
	})
}
