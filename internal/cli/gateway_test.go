package cli

import (
	"context"
	"net/http"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/cli/completion"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

const (
	writeMessage hart.Command = 17
	because                   = " --reason noise"
)

func isChange(body string) bool { return strings.Contains(body, `"requestId"`) }

func TestAReplacedValueAndARefusalAreToldInTheClientsTerms(t *testing.T) {
	withGateway(t, []*sim.Device{transmitter("PT-1", 1), transmitter("PT-2", 2)}, func(t *testing.T, r *rig) {
		const replaced = "pv_damping is 100 s, NOT the requested 250 s"
		Contains(t, r.types("set PT-1 pv_damping=250 -y"+because, Done).out, "Applied, with another value", "REPLACED by the device", replaced)
		Contains(t, r.types("audit"+server, Done).out, replaced)
		Contains(t, r.types("set PT-1 loop_current_mode=on -y"+because, Refused).err, "add --allow-loop-current")
	})
}

func TestAChangeIsWhatWasPreviewed(t *testing.T) {
	first, second := transmitter("PT-1", 1), transmitter("PT-2", 2)
	withGateway(t, []*sim.Device{first, second}, func(t *testing.T, r *rig) {
		Contains(t, r.types("set PT-1 pv_damping=2"+because, Usage).err, "--yes")
		Contains(t, r.types("set PT-1 pv_damping=2 -y", Usage).err, "--reason")
		Contains(t, r.types("set PT-1 pv_damping 2 -y"+because, Usage).err, "NAME=VALUE")
		Contains(t, r.types("set PT-1 pv_dampng=2 -y"+because, Refused).err, `"pv_damping"`, "No change has been sent")
		Contains(t, r.types("set PT-1 pv_damping=2 --dry-run"+server, Done).out, "pv_damping  0.5 s   2 s")
		Contains(t, r.answering("n\n", func() {}).types("set PT-1 pv_damping=2"+because, Refused).err, "pv_damping  0.5 s   2 s", "[y/N]")

		turnKeypad := func() { r.wire.Do(func() { Must(t, first.Set("pv_damping", profile.Number(9))) }) }
		Contains(t, r.answering("y\n", turnKeypad).types("set PT-1 pv_damping=2"+because, Refused).err, "someone else")
		turnToMillibar := func() {
			r.wire.Do(func() { first.Answer(hart.Request{Command: 44, Data: []byte{8}}, hart.Secondary, time.Now()) })
		}
		Contains(t, r.answering("y\n", turnToMillibar).types("set PT-1 pv_lower_range=1"+because, Refused).err, "0 bar   1 bar", "a unit has been changed")
		Equal(t, "writes so far", r.writes(), 0)

		other := newUser(t, r.env.Dial)
		moveTag := func() {
			other.types("set PT-1 tag=007 -y"+because, Done)
			other.types("set PT-2 tag=PT-1 -y"+because, Done)
		}
		record := decoded(t, r.answering("y\n", moveTag).types("set PT-1 message=1e3,~a=b --json"+because, Done).out, new(pb.AuditRecord))
		Equal(t, "the device", record.GetDeviceId()+" "+record.GetTag(), first.Identity.ID.String()+" 007")
		Equal(t, "the text", record.GetChanges()[0].GetAfter().GetStringValue(), "1E3, A=B")

		r.wire.Do(func() { first.Quirks.Refuses = map[hart.Command]hart.ResponseCode{writeMessage: hart.AccessRestricted} })
		Contains(t, r.types("set 007 message=X -y"+because, Refused).out, "not set to X", "Rejected")
		Contains(t, r.types("set 007 message=X descriptor=Y -y --json"+because, Partial).out, `"outcome":"OUTCOME_PARTIAL"`, `"exitCode":4`)
		Contains(t, r.types("audit 007 --outcome applied -n 1", Done).out, "night-shift", "-> 1E3, A=B")
		Contains(t, r.types("audit --record "+record.GetId(), Done).out, "Reason", "noise", "COMMAND")
	})
}

func TestALostAnswerNeverWritesTwice(t *testing.T) {
	withGateway(t, []*sim.Device{transmitter("PT-1", 1)}, func(t *testing.T, r *rig) {
		var once sync.Once
		r.afterEach(func(_ *http.Request, body string) (drops bool) {
			if isChange(body) {
				once.Do(func() {
					drops = true
					r.restart()
				})
			}
			return drops
		})
		Contains(t, r.types("set PT-1 pv_damping=2 -y"+because, Done).err, "asking again")
		Equal(t, "writes across a restart", r.writes(), 1)

		time.Sleep(time.Minute)
		r.afterEach(func(_ *http.Request, body string) bool { return isChange(body) })
		const rename = "set PT-1 tag=PT-9 -y" + because
		again := regexp.MustCompile(`same command with( --request-id [\w-]+)`).FindStringSubmatch(r.types(rename, Unknown).err)[1]
		r.types(rename+again, Unknown)
		r.afterEach(nil)
		Contains(t, r.types(rename+again, Done).out, "tag        PT-1    PT-9", "Applied")
		Contains(t, r.types("set PT-1 tag=PT-8 -y"+because+again, Refused).err, "belongs to another change")
		Contains(t, r.types("set PT-7 tag=PT-9 -y"+because+again, Refused).err, "belongs to another change")
		Equal(t, "writes after the repeats", r.writes(), 2)

		ctx, interrupt := context.WithCancel(t.Context())
		r.afterEach(func(_ *http.Request, body string) bool {
			if isChange(body) {
				interrupt()
			}
			return isChange(body)
		})
		const squawk = "run PT-9 squawk -y --json --request-id find" + because
		r.ctx = ctx
		Contains(t, r.types(squawk, Unknown).out, `"requestId":"find"`, `"exitCode":3`)
		r.ctx = t.Context()
		r.afterEach(nil)
		Equal(t, "the action", decoded(t, r.types(squawk, Done).out, new(pb.AuditRecord)).GetAction(), "squawk")
		Equal(t, "records", len(decoded(t, r.types("audit --json", Done).out, new(pb.ListAuditRecordsResponse)).GetRecords()), 3)
	})
}

func TestReplacingADevice(t *testing.T) {
	old := transmitter("PT-1", 1)
	Must(t, old.Set("message", profile.Text("INLET")))
	withGateway(t, []*sim.Device{old}, func(t *testing.T, r *rig) {
		file := filepath.Join(t.TempDir(), "backup.json")
		r.types("backup PT-1 --refresh -o "+file, Done)
		r.types("set PT-1 pv_damping=2 -y"+because, Done)
		time.Sleep(time.Minute)
		Contains(t, r.types("backups PT-1 --diff", Done).out, "pv_damping  0.5 s           2 s")
		Contains(t, r.types("restore PT-1 "+file+" --dry-run", Done).out, "pv_damping  2 s     0.5 s")
		id1 := regexp.MustCompile(`1-\d{8}T\S+`).FindString(r.types("backups PT-1", Done).out)
		Contains(t, r.types("restore PT-1 --backup-id "+id1+" --dry-run", Done).out, "pv_damping  2 s     0.5 s")
		Contains(t, r.types("restore PT-1 --dry-run --backup-id 9"+id1, Refused).err, "has the ID 9"+id1)
		changeAgain := func() { newUser(t, r.env.Dial).types("set PT-1 pv_damping=3 -y"+because, Done) }
		Contains(t, r.answering("y\n", changeAgain).types("restore PT-1 --version 1"+because, Refused).err, "changed since the preview")
		time.Sleep(time.Minute)

		spare := old.Spare(0x51)
		spare.Quirks.Refuses = map[hart.Command]hart.ResponseCode{writeMessage: hart.AccessRestricted}
		id := spare.Identity.ID.String()
		r.wire.Do(func() { old.Quirks.Silent = true })
		time.Sleep(2 * time.Minute)
		r.wire.Do(func() { r.wire.Devices = append(r.wire.Devices, spare) })
		var found strings.Builder
		Must(t, Common{}.Scan(t.Context(), Environment{Out: &found, Err: &found, Token: r.env.Token, Dial: r.env.Dial}, "a", "0"))
		Contains(t, found.String(), "Scanning a: 0 of 1", "0     "+id)
		time.Sleep(20 * time.Second)
		Contains(t, r.types("devices --offline", Done).out, "(bad)", "failure, offline", "does not answer, since 2000-01-01T00:0")
		Contains(t, r.types("backup PT-1", Refused).err, "--kept")
		Contains(t, r.types("devices", Done).out, "hartgate restore "+id+" --from "+old.Identity.ID.String()+` --identity --reason "Replaces`,
			"If it is a replacement, skip this")

		// The gateway restarts while the restore is still reading, and so forgets it.
		var once sync.Once
		r.afterEach(func(_ *http.Request, body string) bool {
			if isChange(body) {
				once.Do(r.restart)
			}
			return false
		})
		restore := "restore " + id + " --from PT-1 --identity -y --request-id swap" + because
		outcome := r.types(restore, Partial)
		Contains(t, outcome.err, "From the backup of PT-1", "pv_damping ", "Restoring: ")
		Contains(t, outcome.out, "LEFT TO DO BY HAND", "INLET", "access restricted", "taken the place of "+old.Identity.ID.String())
		writes := r.writes()
		Equal(t, "the answer to a repeat", r.types(restore, Partial).out, outcome.out)
		Equal(t, "writes by a repeat", r.writes()-writes, 0)

		Contains(t, r.types("history "+id+" --with-predecessors", Done).out, id, old.Identity.ID.String(), " bar  good")
		for _, command := range []string{"history", "export", "events"} {
			Contains(t, r.types(command+" PT-1", Done).out, id, old.Identity.ID.String())
		}
		Equal(t, "an ID brings a predecessor's samples", strings.Contains(r.types("export "+id, Done).out, old.Identity.ID.String()), false)
		Contains(t, r.types("backups PT-1", Done).err, "hartgate backups "+old.Identity.ID.String())
		Contains(t, r.types("predecessor PT-1 --none -y"+because, Done).out, "replaced no device")
		link := "predecessor " + id + " " + old.Identity.ID.String() + " -y --request-id link" + because
		Equal(t, "the answer to a repeated link", r.types(link, Done).out, r.types(link, Done).out)
	})
}

func TestReadingADevice(t *testing.T) {
	analyser, err := sim.NewModel(profile.Builtin().Named("stratos-pro-a411-ph"), 1, 1)
	Must(t, err)
	analyser.SetTag("A/B:1%", "")
	withGateway(t, []*sim.Device{analyser}, func(t *testing.T, r *rig) {
		Contains(t, r.types("get a/b:1%"+server, Done).out, "Stratos Pro A411 PH", " pH  ", "good", "device found")
		named := r.types("get A/B:1% PV temperature sensor_wear tag out1.a --refresh", Done)
		Contains(t, named.out, "\nph ", "\ntemperature ", "\nsensor_wear ", "\ntag ", "\nout1.a.filter_time ")
		Contains(t, named.err, "Reading A/B:1%")
		Contains(t, r.types("get A/B:1% pv tag --json", Done).out, `"variables"`, `"QUALITY_GOOD"`, `"value": "A/B:1%"`)
		Contains(t, r.types("get A/B:1% out1.a.filtertime", Refused).err, `did you mean "out1.a.filter_time"?`)
		Contains(t, r.types("get nobody --json", Refused).out, `{"code":5,`)
		Contains(t, r.types("devices --health maintenance", Done).err, "No devices match")
		Contains(t, r.types("events --kind device_found --day today", Done).out, "A/B:1% (61e3000001)  device found")
		Contains(t, r.types("events --loop A", Done).err, `did you mean "a"?`, "No events match")
		Contains(t, r.types("history A/B:1% --step 1h", Done).out, "MEAN", " pH ")
		Contains(t, r.types("export --variable pv --day today", Done).out, "time,loop,", ",A/B:1%,ph,")
		Contains(t, r.types("actions A/B:1%", Done).out, "reset")
		Contains(t, r.types("loops", Done).out, "polling  1 of 1")
		Contains(t, r.types("status", Done).out, "night-shift, role writer")

		// A clock does not hold the value of the preview.
		wait := func() { time.Sleep(2 * time.Minute) }
		Contains(t, r.answering("y\n", wait).types("set A/B:1% clock.minute=30"+because, Done).err, "changes by itself")

		r.afterEach(func(request *http.Request, _ string) bool {
			isFromMemory := !strings.HasSuffix(request.URL.Path, "/parameters") || request.FormValue("cachedOnly") == "true"
			Equal(t, request.RequestURI+" is answered from memory", isFromMemory, true)
			return false
		})
		for asked, want := range map[string]string{"device ": "A/B:1%", "setting out1.": "out1.a.", "setting out1.a.fail_22ma=": "out1.a.fail_22ma=on", "name ": "pv", "loop ": "a"} {
			kind, word, _ := strings.Cut(asked, " ")
			var words []string
			for _, c := range Suggestions(t.Context(), r.env)(kind, completion.Line{Word: word, Args: []string{"A/B:1%"}}) {
				words = append(words, c.Word)
			}
			Contains(t, " "+strings.Join(words, " ")+" ", " "+want+" ")
		}
	})
}

func TestAPreviewsWarningIsShownAndTheLoopCurrentIsAlwaysFresh(t *testing.T) {
	d := transmitter("PT-1", 1)
	withGateway(t, []*sim.Device{d}, func(t *testing.T, r *rig) {
		Contains(t, r.types("set PT-1 pv_upper_range=500 --dry-run"+server, Done).out, "Warning: pv_upper_range: 500 bar is beyond")
		r.wire.Do(func() { d.CurrentOn = true })
		r.wire.Do(func() { d.Variable(d.Mapping[0]).Signal = sim.Steady(5) })
		Contains(t, r.types("get PT-1 loop_current"+server, Done).out, "loop_current", "12 mA")
		r.wire.Do(func() { d.Variable(d.Mapping[0]).Signal = sim.Steady(10) })
		Contains(t, r.types("get PT-1 loop_current"+server, Done).out, "20 mA")
	})
}
