package sparkplug_test

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/match"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/loop/link"
	"github.com/hartgate/hartgate/internal/loop/virtual"
	"github.com/hartgate/hartgate/internal/plant"
	"github.com/hartgate/hartgate/internal/serve/mqtt/mqtttest"
	"github.com/hartgate/hartgate/internal/serve/mqtt/sparkplug"
	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/storetest"
)

var address = sparkplug.Address{Group: "plant", Node: "test"}

// site is a simulated loop in virtual time, with a node that follows its records while it is connected.
type site struct {
	wire  *sim.Loop
	plant *plant.Plant

	mu      sync.Mutex
	records []store.Entry

	node     *sparkplug.Node
	filter   match.Filter
	bdSeq    uint8
	position int64
	cursor   int64
	sent     []mqtttest.Message
}

func (s *site) Append(r *pb.Record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.records = append(s.records, store.Entry{Sequence: int64(len(s.records) + 1), Record: r})
}

func (s *site) journal() []store.Entry {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.records
}

func (s *site) connect() {
	head := int64(len(s.journal()))
	s.position = s.cursor
	s.node = sparkplug.NewNode(sparkplug.Options{Address: address, BdSeq: s.bdSeq, Filter: s.filter, Devices: s.plant.Devices(), Backlog: head})
}

func (s *site) disconnect() {
	death := address.Death(s.bdSeq)
	s.sent = append(s.sent, mqtttest.Message{Topic: death.Topic, Payload: death.Payload, QoS: 1})
	s.bdSeq++
	s.node = nil
}

func (s *site) run(d time.Duration) {
	for range d / time.Second {
		time.Sleep(time.Second)
		synctest.Wait()
		if s.node == nil {
			continue
		}
		for _, e := range s.journal()[s.position:] {
			s.node.Take(e)
			s.position = e.Sequence
		}
		s.cursor = s.node.Reached(s.position)
		s.sent = append(s.sent, unsent(s.node)...)
	}
}

func unsent(node *sparkplug.Node) (messages []mqtttest.Message) {
	for {
		_, isDue := node.NextKind()
		if !isDue {
			return messages
		}
		m := node.Next()
		messages = append(messages, mqtttest.Message{Topic: m.Topic, Payload: m.Payload})
	}
}

// play runs a story on devices at the addresses from 1, and gives what the node has sent to a host.
func play(t *testing.T, devices []*sim.Device, story func(*site)) (*site, *mqtttest.Host) {
	t.Helper()
	host := mqtttest.NewHost(t)
	s := &site{}
	synctest.Test(t, func(t *testing.T) {
		s.wire = sim.NewLoop(devices...)
		s.wire.Line.Batch = 32
		s.plant = plant.New("test", nil, s, slog.New(slog.DiscardHandler))
		c := loop.NewConfig("line1", link.Endpoint{})
		c.Addresses = []hart.PollAddress{1, 2, 3, 4, 5, 6}
		c.Link.Latency = 300 * time.Millisecond
		c.Rates.Interval = loop.Interval(10 * time.Second)
		ctx, stop := context.WithCancel(t.Context())
		var running sync.WaitGroup
		master := s.plant.AddLoop(c, virtual.Opener(t, s.wire))
		running.Go(func() { master.Run(ctx) })
		story(s)
		stop()
		running.Wait()
	})
	host.CatchUp(s.sent)
	return s, host
}

func tagged(tags ...string) (devices []*sim.Device) {
	for i, tag := range tags {
		d := sim.NewTransmitter(7, hart.PollAddress(i+1), uint32(i+1))
		d.SetTag(tag, "")
		devices = append(devices, d)
	}
	return devices
}

func names(h *mqtttest.Host) string { return strings.Join(slices.Sorted(maps.Keys(h.Devices)), ", ") }

// checkWhole holds the host's samples to the records: each usable value has come as data, and none has come that was not read, or in another unit.
func checkWhole(t *testing.T, s *site, h *mqtttest.Host) {
	t.Helper()
	read := map[string]bool{}
	for _, e := range s.records[:s.position] {
		r := e.GetReading()
		for _, v := range r.GetVariables() {
			if v.Value != nil && v.GetQuality() != pb.Quality_QUALITY_BAD {
				read[fmt.Sprintln(r.GetDeviceId(), v.GetName(), r.GetTime().AsTime().UnixMilli(), v.GetValue(), v.GetUnit(), v.GetQuality() == pb.Quality_QUALITY_GOOD)] = false
			}
		}
	}
	Equal(t, "there are values", len(read) > 10, true)
	for _, got := range h.Samples {
		key := fmt.Sprintln(got.ID, got.Name, got.ReadAt(), got.Value, got.Unit, got.Properties["Quality"].Value == 192.0)
		hasCome, wasRead := read[key]
		if got.Value != nil && !wasRead {
			t.Errorf("%s has a value that was not read: %s", got.Device, key)
		}
		read[key] = hasCome || !got.IsFromBirth || !wasRead
	}
	for key, hasCome := range read {
		Equal(t, key+" has come", hasCome, true)
	}
}

func TestADeviceGoesByItsTagWhereThatIsUniqueAndFitsATopic(t *testing.T) {
	s, host := play(t, tagged("PT 1", "A/B+#", "", "TWIN", "TWIN", "A_B__"), func(s *site) {
		s.connect()
		s.run(3 * time.Minute)
	})
	Equal(t, "names", names(host), "PT 1, fb07000002, fb07000003, fb07000004, fb07000005, fb07000006")
	Equal(t, "a birth under the ID while its tag was still to be read", slices.Contains(host.Story, "DBIRTH fb07000001"), false)
	Contains(t, strings.Join(host.Story, ", "), "DBIRTH A_B__", "DDEATH A_B__", "DDEATH TWIN")
	checkWhole(t, s, host)
}

const kilopascal = 12

func TestBirthsFollowUnitsHealthAndAReplacement(t *testing.T) {
	for _, isConnected := range []bool{true, false} {
		devices := tagged("PT-1")
		old, spare := devices[0], sim.NewTransmitter(7, 2, 0x99)
		spare.SetTag("PT-1", "")
		s, host := play(t, devices, func(s *site) {
			s.connect()
			s.run(time.Minute)
			if !isConnected {
				s.disconnect()
			}
			s.wire.Do(func() { old.Variables[0].Unit = kilopascal })
			s.run(time.Minute)
			s.wire.Do(func() { old.Quirks.Silent = true })
			s.run(time.Minute)
			s.wire.Do(func() { s.wire.Devices = []*sim.Device{spare} })
			s.run(3 * time.Minute)
			fault, err := sim.ParseFault("maintenance:2")
			Must(t, err)
			_, err = s.wire.Inject(fault)
			Must(t, err)
			s.run(time.Minute)
			if !isConnected {
				s.connect()
			}
			s.run(time.Minute)
		})
		want := "NBIRTH 0, DBIRTH PT-1, DDEATH PT-1, DBIRTH PT-1, DDEATH PT-1, DBIRTH PT-1"
		if !isConnected {
			// The spare is born first. Then the old device is, in each of its units, for its backlog.
			want = "NBIRTH 0, DBIRTH PT-1, NDEATH 0, NBIRTH 1, DBIRTH PT-1, DDEATH PT-1, DBIRTH PT-1, DDEATH PT-1, DBIRTH PT-1"
		}
		Equal(t, "the story", strings.Join(host.Story, ", "), want)
		now := host.Devices["PT-1"].Current
		Equal(t, "the device in the end", fmt.Sprintln(now["Properties/Device ID"].Value, now["Status/Health"].Value, now["Status/Health Code"].Value, now["Quality/pv"].Value),
			"fb07000099 HEALTH_MAINTENANCE_REQUIRED 2 QUALITY_GOOD\n")
		inKilopascal := slices.DeleteFunc(slices.Clone(host.Samples), func(s mqtttest.Sample) bool { return s.Unit != "kPa" || s.IsFromBirth })
		Equal(t, "data in the old device's last unit are historical", inKilopascal[0].IsHistorical, !isConnected)
		checkWhole(t, s, host)
	}
}

func TestAFilterLeavesOutDevicesAndVariablesAndChangesNoName(t *testing.T) {
	_, host := play(t, tagged("PT-1", "TWIN", "TWIN"), func(s *site) {
		s.filter = match.Filter{Devices: []string{"pt-1", "FB07000002"}, Variables: []string{"sv"}}
		s.run(time.Minute)
		s.connect()
		s.run(time.Minute)
	})
	Equal(t, "the story", strings.Join(host.Story, ", "), "NBIRTH 0, DBIRTH PT-1, DBIRTH fb07000002")
	Equal(t, "other variables", slices.ContainsFunc(host.Samples, func(s mqtttest.Sample) bool { return s.Name != "sv" }), false)
}

// readAt is a variable that was read so many seconds after 1970, which is also its value.
func readAt(name string, seconds float64) *pb.Variable {
	v := storetest.Celsius(name, seconds)
	v.Time = timestamppb.New(time.Unix(int64(seconds), 0))
	return v
}

func TestABirthBehindASlowBrokerHasThePresentValueAndOlderReadingsAreHistorical(t *testing.T) {
	device := func(variables ...*pb.Variable) []*pb.Device {
		return []*pb.Device{{Id: "a", Tag: "TT-1", Online: true, Variables: variables}}
	}
	node := sparkplug.NewNode(sparkplug.Options{Address: address, Devices: device(readAt("pv", 1))})
	node.NotePresent(device(readAt("pv", 3), readAt("sv", 3)))
	for _, seconds := range []float64{2, 3, 4} {
		reading := storetest.Reading("a", time.Unix(int64(seconds), 0), storetest.Celsius("sv", seconds))
		node.Take(store.Entry{Sequence: int64(seconds), Record: reading})
	}
	host := mqtttest.NewHost(t)
	host.CatchUp(unsent(node))
	var got []string
	for _, s := range host.Samples[1:] {
		got = append(got, fmt.Sprint(s.Name, " ", s.Value, " of ", s.ReadAt(), map[bool]string{true: " historical"}[s.IsHistorical]))
	}
	Equal(t, "since the second birth", strings.Join(got, ", "), "pv 3 of 3000, sv 3 of 3000, sv 2 of 2000 historical, sv 3 of 3000, sv 4 of 4000")
}

func TestPlainNamesHaveNothingThatIgnitionRefusesAndStayUnique(t *testing.T) {
	var devices []*pb.Device
	for i, tag := range []string{"PT1.2", "A&B 5%=", "-X (1)", "T.1", "T_1"} {
		variables := []*pb.Variable{readAt("cell.mv", 1), readAt("cell_mv", 1)}
		devices = append(devices, &pb.Device{Id: fmt.Sprint("id", i), Tag: tag, Online: true, Variables: variables})
	}
	host := mqtttest.NewHost(t)
	for setting, want := range map[sparkplug.Names][2]string{
		sparkplug.ExactNames: {"-X (1), A&B 5%=, PT1.2, T.1, T_1", "cell.mv"},
		sparkplug.PlainNames: {"A_B 5__, PT1_2, _X (1), id3, id4", "cell-mv"},
	} {
		node := sparkplug.NewNode(sparkplug.Options{Address: address, Names: setting, Devices: devices})
		node.Take(store.Entry{Sequence: 1, Record: storetest.Reading("id0", time.Unix(2, 0), storetest.Celsius("cell.mv", 2))})
		host := host.Another(t)
		host.CatchUp(unsent(node))
		Equal(t, "devices", names(host), want[0])
		current := host.Devices[setting.ID("PT1.2")].Current
		Equal(t, "metrics", fmt.Sprintln(current[want[1]].Value, current["Quality/"+want[1]].Value, current["cell_mv"].Value), "2 QUALITY_GOOD 1\n")
	}
}

func TestAHostFindsNoBreachAndMissesNoValueWhateverHappens(t *testing.T) {
	for seed := range uint64(4) {
		random := rand.New(rand.NewPCG(seed, 15))
		devices := tagged("PT-1", "PT-2", "PT-3")
		var online []string
		s, host := play(t, devices, func(s *site) {
			for range 40 {
				disturb(s, random)
				s.run(time.Duration(random.IntN(40)) * time.Second)
			}
			if s.node == nil {
				s.connect()
			}
			s.run(2 * time.Minute)
			for _, d := range s.plant.Devices() {
				if d.GetOnline() {
					online = append(online, d.GetId())
				}
			}
		})
		var born []string
		for _, d := range host.Devices {
			born = append(born, fmt.Sprint(d.Current["Properties/Device ID"].Value))
		}
		Equal(t, fmt.Sprint("the devices in the end, with seed ", seed), fmt.Sprint(slices.Sorted(slices.Values(born))), fmt.Sprint(online))
		checkWhole(t, s, host)
	}
}

func disturb(s *site, random *rand.Rand) {
	dice := random.IntN(10)
	switch {
	case dice < 3 && s.node == nil:
		s.connect()
	case dice < 2:
		s.disconnect()
	case dice < 3:
		s.position = s.cursor
		s.node.Rebirth(s.plant.Devices(), int64(len(s.journal())))
	}
	s.wire.Do(func() {
		place := random.IntN(len(s.wire.Devices))
		d := s.wire.Devices[place]
		switch dice {
		case 3, 4:
			d.Quirks.Silent = !d.Quirks.Silent
		case 5:
			d.Variables[0].Unit = []hart.UnitCode{7, kilopascal}[random.IntN(2)]
		case 6:
			d.Variables[1].Status = []hart.VariableStatus{0, 0x40, 0xC0}[random.IntN(3)]
		case 7, 8:
			spare := sim.NewTransmitter(7, d.Address, 0x100+random.Uint32N(0xFFFF))
			spare.SetTag([]string{d.Tag(), "PT-1", ""}[random.IntN(3)], "")
			s.wire.Devices[place] = spare
		}
	})
}

func TestOnlyTheRebirthMetricSetToTrueAsksForOne(t *testing.T) {
	codec := mqtttest.NewCodec(t)
	whole := codec.Command("Node Control/Rebirth", true)
	Equal(t, "true", sparkplug.AsksForRebirth(whole), true)
	Equal(t, "false", sparkplug.AsksForRebirth(codec.Command("Node Control/Rebirth", false)), false)
	Equal(t, "another metric", sparkplug.AsksForRebirth(codec.Command("Node Control/Reboot", true)), false)
	for size := range whole {
		Equal(t, "a part of it", sparkplug.AsksForRebirth(whole[:size]), false)
	}
}

func TestAHostsLateWillDoesNotCount(t *testing.T) {
	var host sparkplug.HostState
	for _, c := range []struct {
		payload string
		want    bool
	}{
		{`ONLINE`, false},
		{`{"online": true, "timestamp": 1700000000200}`, true},
		{`{"online": false, "timestamp": 1700000000199}`, true},
		{`{"timestamp": 1700000000300}`, true},
		{`{"online": false, "timestamp": 1700000000200}`, false},
	} {
		host.Note([]byte(c.payload))
		Equal(t, "online after "+c.payload, host.IsOnline, c.want)
	}
}
