package gateway_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/sim"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// reasons lists the reasons of the audit records that a query selects, which it fetches one to a page.
func (r *rig) reasons(query string) string {
	r.t.Helper()
	var reasons []string
	for token, more := "", true; more; more = token != "" {
		page := get(r, "/v1/audit?pageSize=1&"+query+"&pageToken="+token, new(pb.ListAuditRecordsResponse))
		for _, record := range page.GetRecords() {
			reasons = append(reasons, record.GetReason())
		}
		token = page.GetNextPageToken()
	}
	return strings.Join(reasons, " ")
}

// comings lists the arrivals and replacements that a query selects, as "FOUND:01" with the end of the ID. It fetches them one to a page.
func (r *rig) comings(query string) string {
	r.t.Helper()
	var events []string
	for token, more := "", true; more; more = token != "" {
		page := get(r, "/v1/events?kinds=device_found,device_replaced&pageSize=1&"+query+"&pageToken="+token, new(pb.ListEventsResponse))
		for _, e := range page.GetEvents() {
			events = append(events, strings.TrimPrefix(e.GetKind().String(), "EVENT_KIND_DEVICE_")+":"+e.GetDeviceId()[8:])
		}
		token = page.GetNextPageToken()
	}
	return strings.Join(events, " ")
}

// set writes some values, and lets the gateway take them in.
func (r *rig) set(device, reason, pairs string) {
	r.t.Helper()
	r.write("PATCH /v1/devices/"+device+"/parameters", fmt.Sprintf(`{"reason": %q, "values": {%s}}`, reason, pairs))
	time.Sleep(time.Minute)
}

func tags(tag string) string { return fmt.Sprintf(`"tag": %q, "long_tag": %[1]q`, tag) }

func TestEventsAndAuditRecordsFollowAMeasuringPoint(t *testing.T) {
	t.Parallel()
	first, second, third := sim.NewTransmitter(7, 1, 1), sim.NewTransmitter(7, 2, 2), sim.NewTransmitter(7, 3, 3)
	run(t, []*sim.Device{first, second}, func(t *testing.T, r *rig) {
		const point = "withPredecessors=true&deviceId="
		r.reload(idleLoop)
		r.set("PT-002", "elsewhere", `"pv_damping": 4`)
		r.set("PT-001", "first", `"pv_damping": 2`)
		time.Sleep(3 * time.Minute)
		r.exchange(first, sim.NewTransmitter(7, 4, 4))
		r.takeOver("PT-002", "PT-001")
		time.Sleep(3 * time.Minute)
		Equal(t, "without the field", r.reasons("deviceId=PT-001"), "elsewhere replaced")
		Equal(t, "the point lacks the spare's earlier job", r.reasons(point+"PT-001"), "first replaced")
		Equal(t, "the spare's old tag leads to that job", r.reasons(point+"PT-002"), "elsewhere replaced")

		r.exchange(second, third)
		r.write("POST /v1/devices/PT-003/predecessor", `{"reason": "linked", "predecessor": "fb07000002"}`)
		r.restart()
		for _, name := range []string{"PT-001", "PT-003", "fb07000003"} {
			Equal(t, "records of "+name, r.reasons(point+name), "first replaced linked")
			Equal(t, "events of "+name, r.comings(point+name), "FOUND:01 REPLACED:01 FOUND:03 REPLACED:02")
		}
		Equal(t, "records, newest first", r.reasons(point+"PT-001&newestFirst=true"), "linked replaced first")
		Equal(t, "events, newest first", r.comings(point+"PT-001&newestFirst=true"), "REPLACED:02 FOUND:03 REPLACED:01 FOUND:01")
		Equal(t, "an ID does not lead to a successor", r.reasons(point+"fb07000002"), "first replaced")
		Equal(t, "an export of the point by both its tags", r.exported("device=PT-001&device=PT-003&variable=pv"), "fb07000001/pv fb07000002/pv fb07000003/pv")
	})
}

func TestAnOldTagLeadsToItsRecordsUntilAnotherDeviceHasIt(t *testing.T) {
	t.Parallel()
	run(t, []*sim.Device{sim.NewTransmitter(7, 1, 1), sim.NewTransmitter(7, 2, 2)}, func(t *testing.T, r *rig) {
		r.reload(idleLoop)
		r.set("PT-001", "renamed", tags("FT-900"))
		r.restart()
		Equal(t, "records", r.reasons("deviceId=pt-001"), "renamed")
		Equal(t, "events", r.comings("deviceId=PT-001"), "FOUND:01")
		Equal(t, "history", get(r, "/v1/devices/PT-001/history", new(pb.GetHistoryResponse)).GetDeviceId(), "fb07000001")
		r.fails("PATCH /v1/devices/PT-001/parameters", values(`"pv_damping": 2`), 404, "is now FT-900 (fb07000001)")
		_, answer := r.call("/v1/devices/PT-001", "")
		Equal(t, "another instrument is suggested", strings.Contains(answer, "PT-002"), false)
		r.fails("/v1/audit?deviceId=pt001", "", 404, `did you mean "PT-001"?`)

		r.set("PT-002", "reused", tags("PT-001"))
		Equal(t, "while another has it", r.reasons("deviceId=PT-001"), "reused")
		r.set("PT-001", "freed", tags("FT-901"))
		Equal(t, "when both have had it", r.reasons("deviceId=PT-001"), "reused freed")
		r.set("FT-900", "back", tags("PT-001"))
		former := r.device("PT-001").GetFormerTags()
		Equal(t, "a tag that it has again is no former one", fmt.Sprint(len(former), former[0].GetTag()), "1FT-900")
	})
}

func TestASilenceKeepsItsLengthAcrossAReloadAndARestart(t *testing.T) {
	t.Parallel()
	devices := []*sim.Device{sim.NewTransmitter(7, 1, 1), sim.NewTransmitter(7, 2, 2)}
	run(t, devices, func(t *testing.T, r *rig) {
		for _, c := range []struct {
			what, ending string
			meanwhile    func()
		}{
			{"nothing", "at address 1 on a", func() {}},
			{"a reload", "at address 1 on a", func() { r.reload(idleLoop) }},
			{"a restart", "the gateway was not running for some of that time", r.restart},
		} {
			r.do(func() { devices[0].Quirks.Silent = true })
			time.Sleep(5 * time.Minute)
			lastSeen := r.device("PT-001").GetLastSeenTime().AsTime()
			c.meanwhile()
			time.Sleep(time.Minute)
			silent := r.device("PT-001")
			Equal(t, "last seen after "+c.what, silent.GetLastSeenTime().AsTime(), lastSeen)
			isFresh := func(v *pb.Variable) bool { return time.Since(v.GetTime().AsTime()) < 5*time.Minute }
			Equal(t, "a value passes for fresh after "+c.what, slices.ContainsFunc(silent.GetVariables(), isFresh), false)

			r.do(func() { devices[0].Quirks.Silent = false })
			time.Sleep(2 * time.Minute)
			back := get(r, "/v1/events?kinds=device_online&deviceId=PT-001&newestFirst=true", new(pb.ListEventsResponse)).GetEvents()[0]
			mistake := back.GetDuration().AsDuration() - back.GetTime().AsTime().Sub(lastSeen)
			Equal(t, "the duration is right after "+c.what, mistake.Abs() < time.Second, true)
			Contains(t, back.GetText(), fmt.Sprintf("after %d min", back.GetDuration().AsDuration().Round(time.Second)/time.Minute))
			Equal(t, back.GetText()+" ends as it should", strings.HasSuffix(back.GetText(), c.ending), true)
		}
	})
}
