//go:build unix

package mqtt_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/match"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/serve/mqtt"
	"github.com/hartgate/hartgate/internal/serve/mqtt/mqtttest"
	"github.com/hartgate/hartgate/internal/store/journal"
	"github.com/hartgate/hartgate/internal/store/storetest"
)

// rig is a real journal and a publisher, with a plant of the devices "a" on line1 and "b" on line2.
type rig struct {
	tb        testing.TB
	options   mqtt.Options
	dir       string
	journal   *journal.Journal
	publisher *mqtt.Publisher
	stop      func()
}

func newRig(tb testing.TB, address string, format mqtt.Format) *rig {
	tb.Helper()
	device := func(id, loop string) *pb.Device {
		pv := storetest.Celsius("pv", 0)
		pv.Time = timestamppb.New(storetest.At(0))
		return &pb.Device{Id: id, Tag: "TT-" + id, Loop: loop, Online: true, Health: pb.Health_HEALTH_OK, Variables: []*pb.Variable{pv}}
	}
	r := &rig{tb: tb, dir: tb.TempDir(), stop: func() {}, options: mqtt.Options{
		Config:  mqtt.Config{Name: "test", Address: address, Format: format, ClientID: "gateway", KeepAlive: time.Minute, Prefix: "hart", Group: "plant", Node: "gw"},
		Gateway: "gw", Log: Log(tb), Devices: func() []*pb.Device { return []*pb.Device{device("a", "line1"), device("b", "line2")} },
	}}
	r.open(journal.Limits{})
	tb.Cleanup(func() {
		r.stop()
		Must(tb, r.journal.Close())
	})
	return r
}

func (r *rig) open(limits journal.Limits) {
	r.tb.Helper()
	var err error
	r.journal, err = journal.Open(r.tb.Context(), journal.Options{Dir: r.dir, Limits: limits, Outlets: map[string]journal.Start{"MQTT test": journal.FromNow}, Log: Log(r.tb)})
	Must(r.tb, err)
}

func (r *rig) start() *rig {
	r.options.Journal = r.journal
	r.publisher = mqtt.New(r.options)
	ctx, cancel := context.WithCancel(context.WithoutCancel(r.tb.Context()))
	var running sync.WaitGroup
	running.Go(func() { r.publisher.Run(ctx) })
	r.stop = func() { cancel(); running.Wait() }
	return r
}

func (r *rig) add(records ...*pb.Record) *rig {
	r.tb.Helper()
	for _, record := range records {
		r.journal.Append(record)
	}
	Must(r.tb, r.journal.Sync(r.tb.Context()))
	return r
}

// pv records readings of device "a", each as many seconds after the epoch as its value.
func (r *rig) pv(values ...float64) *rig {
	r.tb.Helper()
	for _, value := range values {
		r.journal.Append(storetest.Reading("a", storetest.At(value), storetest.Celsius("pv", value)))
	}
	return r.add()
}

func (r *rig) backlog() uint64 { return r.publisher.Status(r.tb.Context()).GetBacklog() }

func (r *rig) drain() *rig {
	r.tb.Helper()
	Eventually(r.tb, "the backlog is sent", func() bool { return r.publisher.Err() == nil && r.backlog() == 0 })
	return r
}

func (r *rig) awaitError(text string) {
	r.tb.Helper()
	Eventually(r.tb, "it says "+text, func() bool { return strings.Contains(fmt.Sprint(r.publisher.Err()), text) })
}

type fields = map[string]any

// heard lists what a subscriber has, each as its topic below the gateway and some of its fields.
func heard(t *testing.T, s *mqtttest.Subscriber, names ...string) string {
	t.Helper()
	s.Sync()
	var lines []string
	for _, m := range s.Messages() {
		Equal(t, "QoS", m.QoS, 1)
		Equal(t, m.Topic+" is retained", m.IsRetained, strings.Contains(m.Topic, "/stat"))
		line := strings.TrimPrefix(m.Topic, "hart/gw/")
		var payload fields
		if len(m.Payload) > 0 {
			Must(t, json.Unmarshal(m.Payload, &payload))
		}
		for _, name := range names {
			if payload[name] != nil {
				line += fmt.Sprint(" ", payload[name])
			}
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, ", ")
}

func event(loop, device, text string) *pb.Record {
	return &pb.Record{Entry: &pb.Record_Event{Event: &pb.Event{Time: timestamppb.Now(), Loop: loop, DeviceId: device, Text: text}}}
}

func TestJSONHasReadingsEventsAndStates(t *testing.T) {
	t.Parallel()
	broker := mqtttest.Start(t)
	all := broker.Subscribe("hart/#")
	r := newRig(t, broker.Address(), mqtt.JSON).pv(7.01).start().drain()
	r.add(event("", "", "gateway"), event("line1", "a", "device"), &pb.Record{Entry: &pb.Record_Device{Device: &pb.Device{Id: "a", Tag: "TT-a", Loop: "line1"}}}).drain().stop()
	Equal(t, "messages", heard(t, all, "online", "text"), "a/state true, b/state true, status true, a/readings, events gateway, a/events device, a/state false, status false")
	var reading, state fields
	Must(t, json.Unmarshal(all.Messages()[3].Payload, &reading))
	Equal(t, "the reading", fmt.Sprint(reading), "map[cursor:"+r.journal.Runs()[0].ID+".1 deviceId:a loop:line1 tag: time:2026-11-30T23:59:57.010Z variables:"+
		"[map[classification: limit:LIMIT_NONE name:pv quality:QUALITY_GOOD slot: ucum:Cel unit:°C unitCode:32 value:7.01]]]")
	Must(t, json.Unmarshal(all.Messages()[0].Payload, &state))
	Equal(t, "a state's health and values", fmt.Sprint(state["health"], " ", state["variables"]), "HEALTH_OK <nil>")

	r.options.Filter = match.Filter{Loops: []string{"line1"}, Devices: []string{"tt-a", "b"}, Variables: []string{"sv"}}
	filtered := broker.Subscribe("hart/#")
	other := storetest.Reading("b", storetest.Epoch, storetest.Celsius("sv", 1))
	other.GetReading().Loop = "line2"
	r.pv(1).add(other, event("line2", "", "other loop"), event("line2", "b", "other device"), event("line1", "", "loop")).start().drain()
	r.add(storetest.Reading("a", storetest.Epoch, storetest.Celsius("pv", 2), storetest.Celsius("sv", 3))).drain()
	_, sinceTheStart, _ := strings.Cut(heard(t, filtered, "online", "text"), "a/state true, ")
	Equal(t, "with a filter, which clears the other state", sinceTheStart, "b/state, status true, events loop, a/readings")
	Equal(t, "variables", strings.Count(heard(t, filtered, "variables"), "name:"), 1)
}

func TestTheCursorMovesOnlyOnAcknowledgement(t *testing.T) {
	t.Parallel()
	broker := mqtttest.Start(t)
	r := newRig(t, broker.Address(), mqtt.JSON)
	r.options.KeepAlive = time.Second
	r.pv(1).start().drain()
	broker.Signal(syscall.SIGSTOP)
	r.pv(2, 3)
	Eventually(t, "the silence is noticed", func() bool { return r.publisher.Err() != nil })
	Equal(t, "the backlog", r.backlog(), 2)
	broker.Kill()
	r.stop()

	// A repeat has the cursor that it would have had before the restart.
	run := r.journal.Runs()[0].ID
	Must(t, r.journal.Close())
	r.open(journal.Limits{})
	broker.Restart()
	readings := broker.Subscribe("hart/gw/a/readings")
	r.start().drain()
	Equal(t, "cursors", heard(t, readings, "cursor"), "a/readings "+run+".2, a/readings "+run+".3")
}

func TestRecordsThatAFullJournalHasDroppedAreAnnounced(t *testing.T) {
	t.Parallel()
	broker := mqtttest.Start(t)
	events := broker.Subscribe("hart/gw/events")
	r := newRig(t, broker.Address(), mqtt.JSON).pv(make([]float64, 300)...)
	Must(t, r.journal.Close())
	r.open(journal.Limits{MaxBytes: 1})
	Eventually(t, "records are dropped", func() bool { return r.journal.Oldest() > 1 })
	r.start().drain()
	Contains(t, heard(t, events, "kind", "text"), "EVENT_KIND_HISTORY_GAP", "records had left the journal before MQTT test got them")
}

func TestTLSClientCertificatesAndPasswords(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	server, client := SelfSigned(t, filepath.Join(dir, "server.pem"), "server"), SelfSigned(t, filepath.Join(dir, "client.pem"), "client")
	Must(t, exec.CommandContext(t.Context(), mqtttest.Program(t, "mosquitto_passwd"), "-b", "-c", filepath.Join(dir, "passwords"), "gw", "right").Run())
	port := FreePort(t)
	mqtttest.Start(t, fmt.Sprintf("listener %d 127.0.0.1\ncertfile %s/server.pem\nkeyfile %[2]s/server.pem\ncafile %[2]s/client.pem\nrequire_certificate true\npassword_file %[2]s/passwords", port, dir))
	trusted := x509.NewCertPool()
	trusted.AddCert(server.Leaf)
	right := &tls.Config{RootCAs: trusted, Certificates: []tls.Certificate{client}}
	r := newRig(t, fmt.Sprint("127.0.0.1:", port), mqtt.JSON).pv(1)
	r.options.Username = "gw"
	for _, c := range []struct {
		tls            *tls.Config
		password, want string
	}{
		{nil, "right", "wants mqtts://"},
		{new(tls.Config), "right", "unknown authority"},
		{&tls.Config{RootCAs: trusted}, "right", "client certificate"},
		{right, "wrong", "check username and password"},
	} {
		r.options.TLS = c.tls
		r.options.Password = c.password
		r.start().awaitError(c.want)
		r.stop()
	}
	r.options.Password = "right"
	r.start().drain()
}

func TestAnEdgeNodeFollowsItsPrimaryHost(t *testing.T) {
	t.Parallel()
	broker := mqtttest.Start(t)
	host := mqtttest.NewHost(t)
	traffic := broker.Subscribe("spBv1.0/#")
	say := func(isOnline bool, timestamp int) {
		broker.Publish("spBv1.0/STATE/scada", fmt.Appendf(nil, `{"online": %t, "timestamp": %d}`, isOnline, timestamp), "--retain")
	}
	var storyAt, samplesAt int
	// expect takes the births and deaths since it was last called, and the data, with a star on what is historical.
	expect := func(story, data string) {
		t.Helper()
		var got []string
		Eventually(t, "the host has heard "+story, func() bool {
			host.CatchUp(traffic.Messages())
			got = nil
			for _, s := range slices.DeleteFunc(slices.Clone(host.Samples[samplesAt:]), func(s mqtttest.Sample) bool { return s.IsFromBirth }) {
				got = append(got, fmt.Sprint(s.Value, map[bool]string{true: "*"}[s.IsHistorical]))
			}
			return len(strings.Join(host.Story[storyAt:], ", ")) >= len(story) && len(strings.Join(got, " ")) >= len(data)
		})
		Equal(t, "births and deaths", strings.Join(host.Story[storyAt:], ", "), story)
		Equal(t, "data", strings.Join(got, " "), data)
		storyAt, samplesAt = len(host.Story), len(host.Samples)
	}
	const births = ", DBIRTH TT-a, DBIRTH TT-b"
	r := newRig(t, broker.Address(), mqtt.Sparkplug)
	r.options.PrimaryHost = "scada"
	r.pv(1).start().awaitError("the primary host scada is not online")
	say(true, 200)
	expect("NBIRTH 0"+births, "1*")
	say(false, 100)
	broker.Publish("spBv1.0/plant/NCMD/gw", host.Command("Node Control/Rebirth", true))
	expect("NBIRTH 0"+births, "")
	r.pv(2)
	expect("", "2")
	r.drain()

	// What the host may have missed before it was found gone is sent again.
	say(false, 200)
	expect("NDEATH 0", "")
	r.pv(3)
	say(true, 300)
	expect("NBIRTH 1"+births, "1* 2* 3*")

	// An orderly stop leaves nothing to repeat.
	r.drain().stop()
	expect("NDEATH 1", "")
	r.options.KeepAlive = time.Second
	r.pv(4).start()
	expect("NBIRTH 2"+births, "4*")
	Eventually(t, "the cursor follows two keep-alives behind", func() bool { return r.journal.Cursor("MQTT test") == 4 })
}

func TestASlowBacklogHoldsUpNeitherADeathNorARebirth(t *testing.T) {
	t.Parallel()
	for format, news := range map[mqtt.Format]string{mqtt.JSON: `"online":false`, mqtt.Sparkplug: "DDEATH/gw/TT-a"} {
		t.Run(string(format), func(t *testing.T) {
			t.Parallel()
			broker := mqtttest.Start(t)
			traffic := broker.Subscribe("#")
			count := func(text string) int {
				lacksIt := func(m mqtttest.Message) bool { return !strings.Contains(m.Topic+string(m.Payload), text) }
				return len(slices.DeleteFunc(traffic.Messages(), lacksIt))
			}
			r := newRig(t, broker.Address(), format).pv(make([]float64, 1000)...)
			r.options.MaxRate = 10
			var hasDied atomic.Bool
			plant := r.options.Devices
			r.options.Devices = func() []*pb.Device {
				devices := plant()
				devices[0].Online = !hasDied.Load()
				return devices
			}
			r.start()
			Eventually(t, "the status shows progress", func() bool { return r.publisher.Err() == nil && r.backlog() < 1000 })
			hasDied.Store(true)
			Eventually(t, "the death is told", func() bool { return count(news) == 1 })
			if format == mqtt.Sparkplug {
				broker.Publish("spBv1.0/plant/NCMD/gw", mqtttest.NewCodec(t).Command("Node Control/Rebirth", true))
				Eventually(t, "the node is born again", func() bool { return count("NBIRTH") == 2 })
			}
			Equal(t, "most of the backlog is still to come", r.backlog() > 500, true)
			Equal(t, "the other device's state is repeated", count("b/state") > 1, false)
			broker.Kill()
		})
	}
}

// BenchmarkDrain sends a backlog of 16 loops to a broker on the same machine, with a subscriber that must get all of it.
func BenchmarkDrain(b *testing.B) {
	for _, format := range []mqtt.Format{mqtt.JSON, mqtt.Sparkplug} {
		b.Run(string(format), func(b *testing.B) {
			broker := mqtttest.Start(b)
			p := &storetest.Plant{Loops: 16, DevicesPerLoop: 15, Period: 10 * time.Second}
			p.Start = storetest.Epoch
			p.End = p.Start.Add(2 * time.Hour)
			r := newRig(b, broker.Address(), format)
			r.options.Devices = func() (devices []*pb.Device) {
				for n := range p.DeviceCount() {
					d := p.Device(n)
					d.Variables = p.Reading(n).GetReading().GetVariables()
					devices = append(devices, d)
				}
				return devices
			}
			for n := range p.Readings() {
				r.journal.Append(p.Reading(n))
				if n%50000 == 0 {
					r.add()
				}
			}
			Must(b, r.add().journal.Summarise(b.Context()))
			awaitAll := broker.Count(p.Readings(), "hart/gw/+/readings", "spBv1.0/plant/DDATA/#")
			began := time.Now()
			r.start().drain()
			drained := time.Since(began)
			awaitAll()
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(p.Readings())/drained.Seconds(), "sent/s")
			b.ReportMetric(float64(p.Readings())/time.Since(began).Seconds(), "received/s")
		})
	}
}
