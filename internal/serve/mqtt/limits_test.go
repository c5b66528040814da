//go:build unix

package mqtt_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/serve/mqtt"
	"github.com/hartgate/hartgate/internal/serve/mqtt/mqtttest"
	"github.com/hartgate/hartgate/internal/store/storetest"
)

// These tests run in virtual time, against brokers that hold a client back.

// through plays a story with a publisher at its default settings, which the story starts.
func through(t *testing.T, broker *mqtttest.Limited, format mqtt.Format, story func(*testing.T, *rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(storetest.Epoch.Add(time.Hour).Truncate(time.Second))) // the readings are of the past
		r := newRig(t, "broker", format)
		r.options.KeepAlive = 30 * time.Second
		r.options.Dial = broker.Dial
		defer func() {
			r.stop()
			time.Sleep(5 * time.Minute) // the broker reads what is left
		}()
		story(t, r)
	})
}

// upTo counts from 1.
func upTo(last int) (values []float64) {
	for n := range last {
		values = append(values, float64(n+1))
	}
	return values
}

func countTopics(messages []mqtttest.Message, part string) (count int) {
	for _, m := range messages {
		if strings.Contains(m.Topic, part) {
			count++
		}
	}
	return count
}

// watchDrain checks the status each second until a backlog is gone, and returns how long that took.
func watchDrain(t *testing.T, r *rig, broker *mqtttest.Limited, size int) time.Duration {
	t.Helper()
	began := time.Now()
	for last := uint64(size); last > 0 && time.Since(began) < time.Hour; {
		time.Sleep(time.Second)
		status := r.publisher.Status(t.Context())
		taken := countTopics(broker.Taken(), "/readings") + countTopics(broker.Taken(), "/DDATA/")
		if status.GetBacklog() > last || int(status.GetBacklog()) < size-taken || (status.GetBacklog() > 0) != (status.GetLag().AsDuration() != 0) {
			t.Fatalf("after a backlog of %d, and with %d messages taken, the status is %v", last, taken, status)
		}
		if last < uint64(size) {
			Must(t, r.publisher.Err())
		}
		last = status.GetBacklog()
	}
	return time.Since(began)
}

// keepFirstOfEach drops repeats by the manual's rule, and returns the cursors' numbers of the readings.
func keepFirstOfEach(t *testing.T, messages []mqtttest.Message) (numbers []float64) {
	t.Helper()
	seen := map[[2]string]bool{}
	for _, m := range messages {
		var payload struct{ Cursor string }
		Must(t, json.Unmarshal(m.Payload, &payload))
		key := [2]string{m.Topic, payload.Cursor}
		if seen[key] || !strings.HasSuffix(m.Topic, "/readings") {
			continue
		}
		seen[key] = true
		_, text, _ := strings.Cut(payload.Cursor, ".")
		number, err := strconv.ParseFloat(text, 64)
		Must(t, err)
		numbers = append(numbers, number)
	}
	return numbers
}

// dataOf lists the values that a host has got as data.
func dataOf(host *mqtttest.Host) (values []float64) {
	for _, s := range host.Samples {
		value, isNumber := s.Value.(float64)
		if isNumber && !s.IsFromBirth {
			values = append(values, value)
		}
	}
	return values
}

func TestABacklogDrainsWholeAtTheBrokersPace(t *testing.T) {
	t.Parallel()
	const size = 600
	const link = 20 * time.Millisecond
	both, edge := []mqtt.Format{mqtt.JSON, mqtt.Sparkplug}, []mqtt.Format{mqtt.Sparkplug}
	host := mqtttest.NewHost(t)
	for _, c := range []struct {
		name     string
		formats  []mqtt.Format
		limits   mqtttest.Limits
		seconds  time.Duration // that it may take
		connects int
		warning  string
	}{
		{"fast", both, mqtttest.Limits{Delay: link}, 1, 1, ""},
		{"far away", both, mqtttest.Limits{Delay: 700 * time.Millisecond}, 12, 1, ""},
		{"reads 100 a second", both, mqtttest.Limits{Reads: 100, Delay: link}, 7, 1, ""},
		{"reads 400 and then 2 a second", both, mqtttest.Limits{Reads: 2, ReadBurst: 400, Delay: link}, 105, 1, ""},
		{"takes 100 a second", both, mqtttest.Limits{Takes: 100, Delay: link}, 11, 1, "has discarded"},
		{"takes 10 a second", both, mqtttest.Limits{Takes: 10, Delay: link}, 100, 1, "has discarded"},
		{"reads slowly and sends nothing back", edge, mqtttest.Limits{Reads: 5, OwnTopics: mqtttest.Ignored}, 125, 1, "cannot see"},
		{"takes 100 and sends nothing back", edge, mqtttest.Limits{Takes: 100, OwnTopics: mqtttest.Ignored, Delay: link}, 9, 1, "cannot see"},
		{"takes 100 and refuses to send back", edge, mqtttest.Limits{Takes: 100, OwnTopics: mqtttest.Refused, Delay: link}, 8, 1, "cannot see"},
		{"takes 100 and disconnects for asking", edge, mqtttest.Limits{Takes: 100, OwnTopics: mqtttest.Disconnected, Delay: link}, 9, 2, "cannot see"},
	} {
		for _, format := range c.formats {
			t.Run(c.name+"/"+string(format), func(t *testing.T) {
				broker := mqtttest.NewLimited(c.limits)
				through(t, broker, format, func(t *testing.T, r *rig) {
					took := watchDrain(t, r.pv(upTo(size)...).start(), broker, size)
					Equal(t, fmt.Sprint(took, " is soon enough"), took <= c.seconds*time.Second, true)
					warnings := strings.Join(r.publisher.Status(t.Context()).GetWarnings(), "; ")
					Contains(t, warnings, c.warning)
					Equal(t, "there are warnings", warnings != "", c.warning != "")
				})
				Equal(t, "connections", len(broker.Connects()), c.connects)
				var got []float64
				if format == mqtt.JSON {
					got = slices.Sorted(slices.Values(keepFirstOfEach(t, broker.Taken())))
				} else {
					host := host.Another(t)
					host.ExpectsGaps = c.warning == "has discarded"
					host.CatchUp(broker.Taken())
					got = slices.Compact(dataOf(host))
				}
				Equal(t, "each reading has come once", slices.Equal(got, upTo(size)), true)
			})
		}
	}
}

func TestWithoutReadingBackSparkplugKeepsItsSpeedWhereThatIsAskedFor(t *testing.T) {
	t.Parallel()
	for _, ask := range []func(*mqtt.Options){func(o *mqtt.Options) { o.SkipsReadBack = true }, func(o *mqtt.Options) { o.MaxRate = 10_000 }} {
		broker := mqtttest.NewLimited(mqtttest.Limits{OwnTopics: mqtttest.Refused})
		through(t, broker, mqtt.Sparkplug, func(t *testing.T, r *rig) {
			ask(&r.options)
			Equal(t, "the time", watchDrain(t, r.pv(upTo(500)...).start(), broker, 500), time.Second)
		})
	}
}

func TestRepeatsAreDroppedByTheirCursorsWhateverTheirOrder(t *testing.T) {
	t.Parallel()
	broker := mqtttest.NewLimited(mqtttest.Limits{})
	through(t, broker, mqtt.JSON, func(_ *testing.T, r *rig) {
		r.pv(1).start().drain()
		broker.Refuse("/readings")
		r.pv(2).add(event("line1", "a", "overtakes"))
		time.Sleep(time.Second)
		r.stop()
		broker.Refuse("")
		r.start().drain()
	})
	var cursors []string
	for _, m := range broker.Taken() {
		var payload struct{ Cursor string }
		Must(t, json.Unmarshal(m.Payload, &payload))
		_, number, hasCursor := strings.Cut(payload.Cursor, ".")
		if hasCursor {
			cursors = append(cursors, number)
		}
	}
	Equal(t, "what the broker has taken", strings.Join(cursors, " "), "1 3 2 3")
	Equal(t, "the readings that are kept", fmt.Sprint(keepFirstOfEach(t, slices.Concat(broker.Taken(), broker.Taken()))), "[1 2]")
}

func TestARepeatedStateDoesNotReplaceANewerOne(t *testing.T) {
	t.Parallel()
	state := func(health pb.Health) *pb.Record {
		return &pb.Record{Entry: &pb.Record_Device{Device: &pb.Device{Id: "c", Loop: "line1", Online: true, Health: health}}}
	}
	// Two states and the status leave room for one more message in the first second.
	broker := mqtttest.NewLimited(mqtttest.Limits{Takes: 4})
	through(t, broker, mqtt.JSON, func(_ *testing.T, r *rig) {
		r.options.MaxRate = 5
		r.start()
		time.Sleep(500 * time.Millisecond)
		r.pv(1).add(state(pb.Health_HEALTH_OK), state(pb.Health_HEALTH_FAILURE)).drain()
	})
	states := slices.DeleteFunc(broker.Taken(), func(m mqtttest.Message) bool { return m.Topic != "hart/gw/c/state" })
	Equal(t, "the state was repeated", len(states), 2)
	Contains(t, string(states[1].Payload), "HEALTH_FAILURE")
}

func TestABrokerThatDiscardsATopicForGoodIsAnErrorUntilItStops(t *testing.T) {
	t.Parallel()
	for format, topic := range map[mqtt.Format]string{mqtt.JSON: "hart/gw/a/readings", mqtt.Sparkplug: "spBv1.0/plant/DDATA/gw/TT-a"} {
		broker := mqtttest.NewLimited(mqtttest.Limits{})
		through(t, broker, format, func(t *testing.T, r *rig) {
			r.pv(1).start().drain()
			broker.Refuse(topic)
			r.pv(2, 3)
			time.Sleep(30 * time.Second)
			for range 100 {
				time.Sleep(700 * time.Millisecond)
				Fails(t, r.publisher.Err(), topic)
				Equal(t, "the backlog", r.backlog(), 2)
			}
			broker.Refuse("")
			time.Sleep(30 * time.Second)
			Equal(t, "afterwards", fmt.Sprint(r.publisher.Err(), r.backlog()), "<nil> 0")
		})
	}
}

func TestConnectionsAreASecondApart(t *testing.T) {
	t.Parallel()
	broker := mqtttest.NewLimited(mqtttest.Limits{OwnTopics: mqtttest.Disconnected})
	through(t, broker, mqtt.Sparkplug, func(_ *testing.T, r *rig) { r.start().drain() })
	Equal(t, "the pause", broker.Connects()[1].Sub(broker.Connects()[0]), time.Second)
}

func hostState(isOnline bool, timestamp int) mqtttest.Message {
	return mqtttest.Message{Topic: "spBv1.0/STATE/scada", Payload: fmt.Appendf(nil, `{"online": %t, "timestamp": %d}`, isOnline, timestamp), IsRetained: true}
}

func TestAPrimaryHostThatRestartsAheadOfItsWillGetsWhatItHasMissed(t *testing.T) {
	t.Parallel()
	broker := mqtttest.NewLimited(mqtttest.Limits{})
	through(t, broker, mqtt.Sparkplug, func(_ *testing.T, r *rig) {
		r.options.PrimaryHost = "scada"
		broker.Publish(hostState(true, 100))
		r.pv(1).start()
		time.Sleep(2 * time.Minute)
		broker.Publish(hostState(true, 100))
		r.pv(2)
		time.Sleep(20 * time.Second)
		broker.Publish(hostState(true, 200))
		broker.Publish(hostState(false, 100))
		time.Sleep(time.Second)
		r.pv(3).drain()
	})
	host := mqtttest.NewHost(t)
	host.CatchUp(broker.Taken())
	Equal(t, "the story", strings.Join(host.Story, ", "), "NBIRTH 0, DBIRTH TT-a, DBIRTH TT-b, NBIRTH 0, DBIRTH TT-a, DBIRTH TT-b, NDEATH 0")
	Equal(t, "data", fmt.Sprint(dataOf(host)), "[1 2 2 3]")
}

func TestADeathComesBeforeADisconnectEvenWithoutABirth(t *testing.T) {
	t.Parallel()
	broker := mqtttest.NewLimited(mqtttest.Limits{})
	through(t, broker, mqtt.Sparkplug, func(_ *testing.T, r *rig) {
		r.options.PrimaryHost = "scada"
		r.start().awaitError("is not online")
	})
	Equal(t, "the messages before a DISCONNECT", fmt.Sprint(broker.Withdrawals()), "[spBv1.0/plant/NDEATH/gw]")
}

func TestNoDataComesBetweenARebirthRequestAndTheBirths(t *testing.T) {
	t.Parallel()
	host := mqtttest.NewHost(t)
	request := mqtttest.Message{Topic: "spBv1.0/plant/NCMD/gw", Payload: host.Command("Node Control/Rebirth", true)}
	broker := mqtttest.NewLimited(mqtttest.Limits{})
	var askedAt []int
	through(t, broker, mqtt.Sparkplug, func(t *testing.T, r *rig) {
		r.options.MaxRate = 10
		r.pv(upTo(100)...).start()
		// The first request comes less than a second after the births.
		for _, pause := range []time.Duration{650 * time.Millisecond, 4 * time.Second} {
			time.Sleep(pause)
			synctest.Wait()
			askedAt = append(askedAt, broker.Publish(request))
		}
		for range 300 {
			time.Sleep(100 * time.Millisecond)
			broker.Publish(request)
		}
		Equal(t, "the backlog, although a host asks without end", r.backlog(), 0)
	})
	for _, at := range askedAt {
		Equal(t, "what follows a request", broker.Taken()[at].Topic, "spBv1.0/plant/NBIRTH/gw")
	}
	host.CatchUp(broker.Taken())
	Equal(t, "each reading has come once", slices.Equal(dataOf(host), upTo(100)), true)
}

func TestABirthIsYoungerThanTheArrivalOfTheDeathBeforeIt(t *testing.T) {
	t.Parallel()
	const link = 300 * time.Millisecond
	broker := mqtttest.NewLimited(mqtttest.Limits{Delay: link})
	through(t, broker, mqtt.Sparkplug, func(_ *testing.T, r *rig) {
		r.start().drain()
		d := r.options.Devices()[0]
		d.Variables[0].Unit = "K"
		r.add(&pb.Record{Entry: &pb.Record_Device{Device: d}}).drain()
	})
	codec, taken := mqtttest.NewCodec(t), broker.Taken()
	Equal(t, "topics", taken[3].Topic+" "+taken[4].Topic, "spBv1.0/plant/DDEATH/gw/TT-a spBv1.0/plant/DBIRTH/gw/TT-a")
	died, born := codec.Decode(taken[3].Payload), codec.Decode(taken[4].Payload)
	Equal(t, "the birth has waited", *born.Timestamp > *died.Timestamp+link.Milliseconds(), true)
}
