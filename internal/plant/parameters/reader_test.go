package parameters_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

var (
	usual      = parameters.Options{}
	cachedOnly = parameters.Options{CachedOnly: true}
	noWait     = parameters.Options{Wait: new(time.Duration(0))}
)

// Command 16 reads the final assembly number, 12 the message, and 76 the lock, which is volatile.
const assemblyNumber = "final_assembly_number"

func TestAnAnswerIsKeptForAsLongAsItCanBeTrusted(t *testing.T) {
	wait := func(d time.Duration) func(*rig) { return func(*rig) { time.Sleep(d) } }
	useKeypad := func(r *rig) {
		r.wire.Do(r.device.Changed)
		time.Sleep(time.Minute)
	}
	for _, c := range []struct {
		name, parameter string
		refusal         hart.ResponseCode
		meanwhile       func(*rig)
		again           parameters.Options
		wantSent        string
	}{
		{name: "a setting stays", parameter: assemblyNumber, meanwhile: wait(5 * time.Minute), wantSent: "16"},
		{name: "a change at the keypad ends it", parameter: assemblyNumber, meanwhile: useKeypad, wantSent: "16 16"},
		{name: "a refresh ends it", parameter: assemblyNumber, meanwhile: wait(0), again: parameters.Options{Refresh: true}, wantSent: "16 16"},
		{name: "a volatile value stays for a moment", parameter: "lock", meanwhile: wait(29 * time.Second), wantSent: "76"},
		{name: "a volatile value ends after 30 s", parameter: "lock", meanwhile: wait(31 * time.Second), wantSent: "76 76"},
		{name: "not implemented stays", parameter: assemblyNumber, refusal: 64, meanwhile: wait(5 * time.Minute), wantSent: "16"},
		{name: "another refusal ends after 30 s", parameter: assemblyNumber, refusal: 16, meanwhile: wait(31 * time.Second), wantSent: "16 16"},
	} {
		t.Run(c.name, func(t *testing.T) {
			device := transmitter()
			if c.refusal != 0 {
				device.Quirks.Refuses = map[hart.Command]hart.ResponseCode{16: c.refusal}
			}
			run(t, device, func(t *testing.T, r *rig) {
				r.read(usual, c.parameter)
				c.meanwhile(r)
				r.read(c.again, c.parameter)
				Equal(t, "the requests", r.sent(16, 76), c.wantSent)
			})
		})
	}
}

func TestAReplyIsKeptWhoeverAskedForIt(t *testing.T) {
	run(t, transmitter(), func(t *testing.T, r *rig) {
		r.reply(16, "01e240")
		Equal(t, "the number before", r.show(cachedOnly, assemblyNumber), "pending")
		_, err := r.target().Send(t.Context(), hart.Request{Command: 16}, loop.Retry)
		Must(t, err)
		Equal(t, "the number after", r.show(cachedOnly, assemblyNumber), "123456")
		Equal(t, "the requests", r.sent(16), "16")
	})
}

func TestReadingGoesOnWithoutItsCallersAndAsksOnceForThemAll(t *testing.T) {
	run(t, transmitter(), func(t *testing.T, r *rig) {
		for range 3 {
			_, answer := r.read(noWait, "message", assemblyNumber)
			Equal(t, "the progress at first", fmt.Sprint(answer.Progress().GetDone(), "/", answer.Progress().GetTotal()), "0/2")
		}
		time.Sleep(time.Minute)
		_, answer := r.read(cachedOnly, "message", assemblyNumber)
		Equal(t, "the answer is complete", answer.Complete(), true)
		Equal(t, "the requests", r.sent(12, 16), "12 16")
	})
}

func TestAShortReadingGoesAheadOfALongOneUnlessItIsInTheBackground(t *testing.T) {
	for background, want := range map[bool]string{false: "520 16", true: "16 520"} {
		run(t, transmitter(), func(t *testing.T, r *rig) {
			r.read(noWait) // all, of which the process unit's tag, command 520, is the last
			r.read(parameters.Options{Background: background}, "process_unit_tag")
			time.Sleep(time.Minute)
			Equal(t, fmt.Sprint("the order with Background ", background), r.sent(16, 520), want)
		})
	}
}

func TestAParameterThatCannotBeReadSaysWhyAndCostsNoOther(t *testing.T) {
	for _, c := range []struct {
		name   string
		quirks sim.Quirks
		want   string
	}{
		{"a refusal", sim.Quirks{Refuses: map[hart.Command]hart.ResponseCode{12: 64}}, "the device refuses command 12: command not implemented (response code 64)"},
		{"no reply", sim.Quirks{Ignores: []hart.Command{12}}, loop.ErrUnanswered.Error()},
		{"a short reply", sim.Quirks{ShortBlocks: map[hart.Command]int{12: 5}}, "short"},
	} {
		t.Run(c.name, func(t *testing.T) {
			device := transmitter()
			device.Quirks = c.quirks
			run(t, device, func(t *testing.T, r *rig) {
				r.reply(16, "01e240")
				read, _ := r.read(usual, "message", assemblyNumber)
				Contains(t, read[0].GetError(), c.want)
				Equal(t, "the message has a value", read[0].GetValue() != nil, false)
				Equal(t, "the number", read[1].GetValue().GetNumberValue(), 123456)
			})
		})
	}
}

func TestADeviceThatIsBackIsAskedAgainAtOnce(t *testing.T) {
	run(t, transmitter(), func(t *testing.T, r *rig) {
		r.reply(16, "01e240")
		r.wire.Do(func() { r.device.Quirks.Silent = true })
		time.Sleep(time.Minute)
		Contains(t, r.show(usual, assemblyNumber), "offline")
		Equal(t, "what is kept of the failure", r.show(cachedOnly, assemblyNumber), "pending")
		r.wire.Do(func() { r.device.Quirks.Silent = false })
		time.Sleep(2 * time.Minute)
		Equal(t, "the number", r.show(usual, assemblyNumber), "123456")
	})
}

func TestTheAddressOfAHART5DeviceIsWhereItWasFound(t *testing.T) {
	run(t, sim.NewTransmitter(5, 9, 1), func(t *testing.T, r *rig) {
		Equal(t, "the address", r.show(usual, "poll_address"), "9")
		Equal(t, "requests for command 7", r.sent(7), "")
	})
}

func TestAWaitEndsWithTheCallerOrTheReader(t *testing.T) {
	run(t, transmitter(), func(t *testing.T, r *rig) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		_, err := r.reader.Fetch(ctx, r.target(), []profile.Query{{Command: 12}}, usual)
		Equal(t, "the caller's deadline is the error", errors.Is(err, context.DeadlineExceeded), true)
		r.reader.Close()
		_, err = r.reader.Fetch(t.Context(), r.target(), []profile.Query{{Command: 16}}, usual)
		Equal(t, "the stop is the error", errors.Is(err, loop.ErrStopped), true)
	})
}

func TestOnlyWhatCallersAskForCountsAsTheirInterest(t *testing.T) {
	run(t, transmitter(), func(t *testing.T, r *rig) {
		r.read(usual, "message")
		r.read(usual, assemblyNumber)
		r.read(parameters.Options{IsOwn: true}, "lock")
		r.read(cachedOnly, "process_unit_tag")
		id := r.target().Device.GetId()
		Equal(t, "all, the latest first", fmt.Sprint(r.reader.AskedLast(id, 10)), "[16: 12:]")
		Equal(t, "the latest", fmt.Sprint(r.reader.AskedLast(id, 1)), "[16:]")
	})
}

func TestReadNowAlwaysAsksTheDeviceAndReadInBackgroundOnlyForWhatIsMissing(t *testing.T) {
	run(t, transmitter(), func(t *testing.T, r *rig) {
		query := profile.Query{Command: 16}
		r.reply(16, "000001")
		for range 2 {
			Must(t, r.reader.ReadInBackground(t.Context(), r.target(), query))
		}
		Equal(t, "the requests at leisure", r.sent(16), "16")

		r.reply(16, "000002")
		data, err := r.reader.ReadNow(t.Context(), r.target(), query)
		Must(t, err)
		Equal(t, "what is read now", fmt.Sprintf("%x", data), "000002")
		Equal(t, "what is kept", r.show(cachedOnly, assemblyNumber), "2")
	})
}
