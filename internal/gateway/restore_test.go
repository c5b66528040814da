package gateway_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protojson"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// seldom keeps polling from filling virtual time.
const seldom = "loops: [{name: a, port: a, interval: 10m, " + loopSettings + "}]"

func runSeldom(t *testing.T, devices []*sim.Device, test func(*testing.T, *rig)) {
	t.Helper()
	runWith(t, seldom, devices, test)
}

func setAll(t *testing.T, d *sim.Device, given map[string]string) {
	t.Helper()
	for name, text := range given {
		Must(t, d.Set(name, profile.Text(text)))
	}
}

func (r *rig) backupOf(tag string) *pb.Backup {
	r.t.Helper()
	return get(r, "/v1/devices/"+tag+"/backup?refresh=true", new(pb.GetBackupResponse)).GetBackup()
}

func (r *rig) asJSON(backup *pb.Backup) string {
	r.t.Helper()
	encoded, err := protojson.Marshal(backup)
	Must(r.t, err)
	return string(encoded)
}

func restoreBody(backup string) string {
	return fmt.Sprintf(`{"reason": "test", "wait": "3600s", "backup": %s}`, backup)
}

func (r *rig) restoreTo(tag, backup string) *pb.AuditRecord {
	r.t.Helper()
	op := ask(r, "POST /v1/devices/"+tag+"/backup:restore", restoreBody(backup), new(pb.Operation))
	if op.GetRecord() == nil {
		r.t.Fatalf("the restore has no record: %s", op.GetError())
	}
	return op.GetRecord()
}

// partOf is a backup of some values, for a device type.
func partOf(deviceType int, values, units string) string {
	return fmt.Sprintf(`{"deviceType": %d, "values": {%s}, "units": {%s}}`, deviceType, values, units)
}

// leftOf is a record as "OUTCOME name=value unit(held unit) ...".
func leftOf(record *pb.AuditRecord) string {
	parts := []string{strings.TrimPrefix(record.GetOutcome().String(), "OUTCOME_")}
	for _, left := range record.GetLeftToDo() {
		text := fmt.Sprintf("%s=%v%s(%v%s)", left.GetName(), left.GetValue().AsInterface(), left.GetUnit(), left.GetHeld().AsInterface(), left.GetHeldUnit())
		parts = append(parts, strings.ReplaceAll(text, "<nil>", ""))
	}
	return strings.Join(parts, " ")
}

// scramble gives each setting that the simulator keeps as bytes another value. Units and slots are the caller's to change.
func scramble(t *testing.T, d *sim.Device, of *profile.Profile) {
	t.Helper()
	for _, p := range of.Parameters {
		old := d.Get(p.Name)
		number, isNumber := old.Number()
		choices := slices.DeleteFunc(p.ChoiceNames(nil), func(name string) bool { return name == old.String() })
		switch {
		case !p.IsSetting() || p.Variable != "" && p.Kind == profile.UnitCode || p.Block.Command == hart.ReadAssignments:
		case len(choices) > 0:
			Must(t, d.Set(p.Name, profile.Text(choices[0])))
		case isNumber:
			Must(t, d.Set(p.Name, profile.Number(number+1)))
		case p.Kind == profile.Date:
			Must(t, d.Set(p.Name, profile.Text("2020-02-02")))
		case p.Choices == nil && p.Name != "tag":
			Must(t, d.Set(p.Name, profile.Text("OTHER")))
		}
	}
}

// stratosPro adds what the simulator lacks of a Stratos Pro: a new temperature unit converts the temperatures
// in other blocks, and command 186 gives the unit of each output's channel.
func stratosPro(t *testing.T, devices ...*sim.Device) func(*sim.Exchange) {
	outputs := []string{"out1.a", "out1.b", "out2.a", "out2.b"}
	followChannels := func(d *sim.Device) (unit string) {
		unit = d.Get("sensor.temperature_unit").String()
		byChannel := map[string]string{"ph": "pH", "orp": "code 36", "conductivity": "code 66", "temperature": unit}
		for _, out := range outputs {
			Must(t, d.Set(out+".unit", profile.Text(byChannel[d.Get(out+".channel").String()])))
		}
		return unit
	}
	units := map[*sim.Device]string{}
	for _, d := range devices {
		units[d] = followChannels(d)
	}
	return func(e *sim.Exchange) {
		d := e.Device
		if d == nil || e.Request.Command < 128 {
			return
		}
		unit := followChannels(d)
		if unit == units[d] {
			return
		}
		units[d] = unit
		names := []string{"correction.a.input_begin", "correction.a.input_end", "correction.b.input_begin", "correction.b.input_end"}
		for _, out := range outputs {
			if d.Get(out+".channel").String() == "temperature" {
				names = append(names, out+".begin", out+".end")
			}
		}
		for _, name := range names {
			degrees, _ := d.Get(name).Number()
			Must(t, d.Set(name, profile.Number(map[string]float64{"°F": degrees*1.8 + 32, "°C": (degrees - 32) / 1.8}[unit])))
		}
	}
}

func TestEachFamilyIsReplacedByADeviceThatDiffersInEverything(t *testing.T) {
	t.Parallel()
	inFahrenheit := map[string]string{"sensor.temperature_unit": "°F", "sensor.manual_temperature": "77", "parameter_set.active": "b"}
	for _, c := range []struct {
		model   string
		old     map[string]string
		mapping []hart.VariableCode
		units   map[hart.VariableCode]hart.UnitCode
		outcome pb.Outcome
		left    int
	}{
		{model: "stratos-pro-a411-ph", old: inFahrenheit, outcome: pb.Outcome_OUTCOME_APPLIED},
		{model: "stratos-pro-a401-condi", old: inFahrenheit, outcome: pb.Outcome_OUTCOME_APPLIED},
		// Left: the rows of command 140, and five of 213. Only one sensor type of conductivity exists.
		{"memotrans-mt201", nil, []hart.VariableCode{3, 1, 8, 0}, map[hart.VariableCode]hart.UnitCode{8: 33, 1: 58}, pb.Outcome_OUTCOME_PARTIAL, 147 + 5},
		// Left: the alarm current, three dampings, and the units of the three other slots.
		{"stratos-multi-e401", nil, []hart.VariableCode{5, 68, 44, 0}, map[hart.VariableCode]hart.UnitCode{0: 33, 44: 33, 68: 66}, pb.Outcome_OUTCOME_PARTIAL, 7},
	} {
		t.Run(c.model, func(t *testing.T) {
			of := profile.Builtin().Named(c.model)
			old := model(t, c.model, 1)
			replacement := old.Spare(0x51)
			setAll(t, old, c.old)
			setAll(t, replacement, c.old)
			scramble(t, replacement, of)
			replacement.Address = 0 // scramble has changed that too
			if c.mapping != nil {
				replacement.Mapping = c.mapping
			}
			for code, unit := range c.units {
				replacement.Variable(code).Unit = unit
			}
			var behaviour func(*sim.Exchange)
			if strings.HasPrefix(c.model, "stratos-pro") {
				behaviour = stratosPro(t, old, replacement)
			}
			runWith(t, strings.Replace(idleLoop, "20s", "1m", 1), []*sim.Device{old}, func(t *testing.T, r *rig) {
				r.onExchange(behaviour)
				time.Sleep(6 * time.Minute)
				kept := r.backups("AT-001").GetBackups()
				if len(kept) == 0 {
					t.Fatal("no backup has been kept")
				}
				saved := kept[0]
				id := r.exchange(old, replacement)
				Contains(t, r.steps(id), "RESTORE:"+saved.GetDeviceId())
				Equal(t, "writes before the restore", r.writes(), 0)
				body := `{"reason": "replaced", "fromDevice": "AT-001", "includeIdentity": true, "wait": "3600s"}`
				record := ask(r, "POST /v1/devices/"+id+"/backup:restore", body, new(pb.Operation)).GetRecord()
				Equal(t, "outcome, with "+record.GetDetail(), record.GetOutcome(), c.outcome)
				Equal(t, "settings left", len(record.GetLeftToDo()), c.left)
				Equal(t, "the last command", commandsOf(&pb.AuditRecord{Commands: record.GetCommands()[len(record.GetCommands())-1:]}), "6:0100")

				var differing, listed []string
				now := r.backupOf(id)
				for _, name := range slices.Sorted(maps.Keys(saved.GetValues())) {
					if now.GetValues()[name].AsInterface() != saved.GetValues()[name].AsInterface() || now.GetUnits()[name] != saved.GetUnits()[name] {
						differing = append(differing, name)
					}
				}
				for _, left := range record.GetLeftToDo() {
					listed = append(listed, left.GetName())
					Equal(t, "the value for "+left.GetName(), left.GetValue().AsInterface(), saved.GetValues()[left.GetName()].AsInterface())
					Equal(t, left.GetName()+" is read-only", slices.Contains(saved.GetReadOnly(), left.GetName()), true)
				}
				slices.Sort(listed)
				Equal(t, "the settings that differ", fmt.Sprint(differing), fmt.Sprint(listed))
				time.Sleep(2 * time.Minute)
				Equal(t, "the trend's devices", r.sources("withPredecessors=true"), saved.GetDeviceId()+" "+id)
				Equal(t, "the PV", pvOf(r.device(id)), pvOf(r.device(saved.GetDeviceId())))
				Equal(t, "changes put down to others", r.trail("outcome=OUTCOME_OBSERVED"), "")
			})
		})
	}
}

// pvOf says what a device measures, as "name unit".
func pvOf(d *pb.Device) string {
	pv := d.GetVariables()[0]
	return pv.GetName() + " " + pv.GetUnit()
}

const stratosPH, memoTrans, genericType = 0x61E3, 0x61CE, 0xFB07

func TestAStratosProIsRestoredInTheOrderOfItsDependencies(t *testing.T) {
	t.Parallel()
	d := model(t, "stratos-pro-a411-ph", 1)
	setAll(t, d, map[string]string{"limit1.a.channel": "temperature", "parameter_set.mode": "fixed_a"})
	runSeldom(t, []*sim.Device{d}, func(t *testing.T, r *rig) {
		device := stratosPro(t, d)
		r.onExchange(device)
		saved := partOf(stratosPH, `"sensor.temperature_unit": "°F", "sensor.manual_temperature": 68,
			"correction.a.input_end": 100, "correction.a.tc_mode": "linear",
			"out1.a.channel": "temperature", "out1.a.end": 150, "out1.b.channel": "ph", "out1.b.end": 12,
			"limit1.a.channel": "temperature", "limit1.a.level": 4,
			"parameter_set.mode": "manual", "parameter_set.active": "b"`, `"out1.a.end": "°F", "out1.b.end": "pH"`)

		// While the unit is refused, no temperature is written, and no channel without its range.
		r.do(func() { d.Quirks.Refuses = map[hart.Command]hart.ResponseCode{130: hart.AccessRestricted} })
		record := r.restoreTo("AT-001", saved)
		Equal(t, "with the unit refused", leftOf(record), "PARTIAL sensor.temperature_unit=°F(°C) sensor.manual_temperature=68(25°C) "+
			"correction.a.input_end=100°F(100°C) out1.a.channel=temperature(ph) out1.a.end=150°F(14pH) limit1.a.level=4°F(4°C)")
		Contains(t, record.GetDetail(), "response code 16", "limit1.a.level: it depends on sensor.temperature_unit")
		Contains(t, commandsOf(record), "152:000000000001"+"00000000"+"42c80000"+"01 182:01 180:01 142:010001"+"00000000"+"41400000")

		// This device converts the temperature that comes with the new unit, so the block is written again.
		r.do(func() { d.Quirks.Refuses = nil })
		r.onExchange(func(e *sim.Exchange) {
			if e.Request.Command == 130 && len(r.exchangesOf(130)) == 1 {
				Must(t, d.Set("sensor.manual_temperature", profile.Number(68*1.8+32)))
			}
			device(e)
		})
		r.sent()
		record = r.restoreTo("AT-001", saved)
		Equal(t, "with the unit taken", leftOf(record), "APPLIED")
		for _, request := range r.sent(130) {
			Contains(t, request, "130:00"+"0405"+"21"+"00"+"42880000")
		}
		Contains(t, summary(record), "sensor.manual_temperature:25>68>68", "correction.a.input_end:100>100>100", "out1.a.end:14>150>150")
		Equal(t, "changes put down to others", r.trail("outcome=OUTCOME_OBSERVED"), "")

		record = r.write("PATCH /v1/devices/AT-001/parameters", values(`"sensor.temperature_unit": "°C"`))
		Contains(t, summary(record), "correction.b.input_end:212>>100", "out2.a.unit:°F>>°C")

		// The active set is a setting until the control input takes over.
		r.keypad(d, "parameter_set.active", profile.Text("a"))
		time.Sleep(time.Minute)
		r.write("PATCH /v1/devices/AT-001/parameters", values(`"parameter_set.mode": "control_input"`))
		time.Sleep(time.Minute)
		r.do(func() { d.Additional[4] = 1 })
		time.Sleep(time.Minute)
		Equal(t, "changes made elsewhere", r.trail("outcome=OUTCOME_OBSERVED"), "OBSERVED parameter_set.active:b>>a")
	})
}

// exchangesOf is for a function given to onExchange, which runs with the rig locked.
func (r *rig) exchangesOf(command hart.Command) []sim.Exchange {
	return slices.DeleteFunc(slices.Clone(r.exchanges), func(e sim.Exchange) bool { return e.Request.Command != command })
}

func TestARestoreGoesOnPastWhatFailsAndListsIt(t *testing.T) {
	t.Parallel()
	d := sim.NewTransmitter(7, 1, 1)
	runSeldom(t, []*sim.Device{d}, func(t *testing.T, r *rig) {
		const readLocation, readUnitTag, writeDescription, writeDamping = 516, 520, 519, 34
		r.do(func() { d.Quirks.ShortBlocks = map[hart.Command]int{readLocation: 9} }) // without the altitude
		r.onExchange(func(e *sim.Exchange) {
			switch e.Request.Command {
			case hart.ReadMessage:
				e.Damaged = true
			case readUnitTag:
				e.Reply = hart.Reply{Command: readUnitTag, Code: hart.AccessRestricted, Status: e.Reply.Status}
			case writeDescription:
				setAll(t, d, map[string]string{"location.description": "", "descriptor": "UNDONE"})
			default:
			}
		})
		saved := r.backupOf("PT-001")
		Equal(t, "left out of the backup", fmt.Sprint(slices.Sorted(maps.Keys(saved.GetOmitted()))), "[location.altitude message process_unit_tag]")
		Equal(t, "what that leaves open", leftOf(r.restoreTo("PT-001", r.asJSON(saved))), "REJECTED message=()")

		wanted := partOf(genericType, `"descriptor": "NEW", "message": "M", "pv_upper_range": 5, "pv_damping": 200,
			"location.latitude": 52, "location.altitude": 34, "location.description": "ROOF", "process_unit_tag": "U1", "later_firmware": 1`, "")
		compared := ask(r, "POST /v1/devices/PT-001/backup:compare", `{"backup": `+wanted+`}`, new(pb.CompareBackupResponse))
		Equal(t, "not compared", fmt.Sprint(slices.Sorted(maps.Keys(compared.GetOmitted()))), "[later_firmware location.altitude message process_unit_tag]")
		record := r.restoreTo("PT-001", wanted)
		Equal(t, "left", leftOf(record), "PARTIAL descriptor=NEW(UNDONE) message=M() pv_damping=200s(100s) location.altitude=34m() "+
			"location.description=ROOF() process_unit_tag=U1() later_firmware=1()")
		Contains(t, record.GetDetail(), "changed again", "damaged reply", "has set 100", "too short", "still holds the old value", "response code 16", "no such parameter")
		Contains(t, summary(record), "pv_upper_range:10>5>5")
		Equal(t, "commands, each sent once", len(record.GetCommands()), 5)
		Contains(t, commandsOf(record), "517:"+"42500000"+"00000000"+"00 ")

		r.onExchange(func(e *sim.Exchange) { d.Quirks.Silent = d.Quirks.Silent || e.Request.Command == writeDamping })
		record = r.restoreTo("PT-001", partOf(genericType, `"pv_upper_range": 6, "pv_damping": 3, "location.description": "ROOF"`, ""))
		Equal(t, "left after silence", leftOf(record), "PARTIAL pv_upper_range=6() pv_damping=3s() location.description=ROOF()")
		Contains(t, record.GetDetail(), "no reply", "location.description: the restore stopped before it was written")
		status, _ := r.call("/v1/devices/PT-001/backup?refresh=true", "")
		Equal(t, "a backup of a silent device", status, 503)
	})
}

func TestRolesAndChecksOfAnMT201sFactors(t *testing.T) {
	t.Parallel()
	d := model(t, "memotrans-mt201", 1)
	runSeldom(t, []*sim.Device{d}, func(t *testing.T, r *rig) {
		const restore, write = "POST /v1/devices/AT-001/backup:restore", "PATCH /v1/devices/AT-001/parameters"
		with := func(message string, factor float64, f022 string) string {
			return partOf(memoTrans, fmt.Sprintf(`"message": %q, "sensor.conductivity.installation_factor": %v, "status_map.f022": %q`, message, factor, f022), "")
		}
		r.token = "writer"
		Equal(t, "with the admin's value held", leftOf(r.restoreTo("AT-001", with("A", 1, "none"))), "APPLIED")
		writes := r.writes()
		r.fails(restore, restoreBody(with("B", 1.25, "none")), 403, "installation_factor", "takes the admin role")

		r.reload(seldom + strings.Replace(tokens, "auth:", "auth:\n  reserve_critical: true", 1))
		r.fails(restore, restoreBody(with("B", 1, "failure")), 403, "status_map.f022")
		for _, given := range []string{`"status_map.f118": "none"`, `"diagnostic.f118": "none"`, `"status_map.error_current.f118": "on"`} {
			r.fails(write, values(given), 403, "takes the admin role")
		}
		Equal(t, "writes by the denied", r.writes(), writes)
		Equal(t, "denied attempts", strings.Count(r.trail(""), "DENIED"), 5)
		shown := get(r, "/v1/devices/AT-001/parameters?names=status_map.f022", new(pb.ListParametersResponse)).GetParameters()[0]
		Equal(t, "the role shown", shown.GetRole(), pb.Role_ROLE_ADMIN)

		r.token = "admin"
		Equal(t, "parameter 6181", commandsOf(r.restoreTo("AT-001", with("A", 1.25, "none"))), "211:1825003fa00000")
		r.onExchange(func(*sim.Exchange) {
			setAll(t, d, map[string]string{"sensor.conductivity.cell_constant": "0.1", "system.squawk": "off"})
		})
		record := r.fails(write, values(`"sensor.conductivity.cell_constant": 0.2`), 400, "still holds the old value")
		Equal(t, "an ignored cell constant", summary(record), "REJECTED sensor.conductivity.cell_constant:0.1>0.2>0.1")
		Equal(t, "a squawk that is over", r.write(write, values(`"system.squawk": "once"`)).GetOutcome(), pb.Outcome_OUTCOME_APPLIED)
	})
}

func TestARestoreSettledAfterACrashListsWhatIsLeft(t *testing.T) {
	t.Parallel()
	d := model(t, "stratos-multi-e401", 1)
	runSeldom(t, []*sim.Device{d}, func(t *testing.T, r *rig) {
		saved := partOf(0x61CD, `"message": "M", "pv_damping": 5, "pv_alarm_selection": "low"`, "")
		op := ask(r, "POST /v1/devices/AT-001/backup:restore", `{"reason": "test", "backup": `+saved+`}`, new(pb.Operation))
		var intent *pb.AuditRecord
		for intent == nil {
			time.Sleep(200 * time.Millisecond)
			for _, record := range get(r, "/v1/audit?outcome=OUTCOME_PENDING", new(pb.ListAuditRecordsResponse)).GetRecords() {
				intent = record
			}
		}
		op = get(r, "/v1/operations/"+op.GetId()+"?wait=60s", new(pb.Operation))
		Equal(t, "without a crash", leftOf(op.GetRecord()), "PARTIAL pv_alarm_selection=low(high)")

		r.leaveOpen(intent)
		r.keypad(d, "pv_damping", profile.Number(1))
		writes := r.writes()
		r.start()
		settled := get(r, "/v1/audit/open", new(pb.AuditRecord))
		Equal(t, "after a crash", leftOf(settled), "PARTIAL pv_alarm_selection=low(high) pv_damping=5s(1s)")
		Equal(t, "its changes", summary(settled), "PARTIAL message:>M>M pv_alarm_selection:high>low>high pv_damping:1>5>1")
		Equal(t, "the alarm current is marked", settled.GetChanges()[1].GetReadOnly(), true)
		Equal(t, "writes", r.writes(), writes)
	})
}

// endRefusalsAfter has a device refuse nothing once a command has been sent.
func (r *rig) endRefusalsAfter(command hart.Command, d *sim.Device) {
	r.onExchange(func(e *sim.Exchange) {
		if e.Request.Command == command {
			d.Quirks.Refuses = nil
		}
	})
}

func TestAChoiceThatTheOldRangeRulesOutIsWrittenAfterTheNewRange(t *testing.T) {
	t.Parallel()
	const writeRange, writeFunction hart.Command = 35, 47
	d := model(t, "stratos-multi-e401", 1)
	d.Quirks.Refuses = map[hart.Command]hart.ResponseCode{writeFunction: hart.InvalidSelection}
	runSeldom(t, []*sim.Device{d}, func(t *testing.T, r *rig) {
		r.endRefusalsAfter(writeRange, d)
		record := r.restoreTo("AT-001", partOf(0x61CD, `"pv_transfer_function": "logarithmic", "pv_lower_range": 1`, ""))
		Equal(t, "left", leftOf(record), "APPLIED")
		Equal(t, "commands", commandsOf(record), "47:ea 35:3b"+"41600000"+"3f800000 47:ea")
	})
}

func TestABlockThatAnEarlierStepOpensIsRestored(t *testing.T) {
	t.Parallel()
	const writeSensor, readOtherSensor hart.Command = 136, 137
	d := model(t, "stratos-pro-a201-condi", 1)
	d.Quirks.Refuses = map[hart.Command]hart.ResponseCode{readOtherSensor: hart.AccessRestricted}
	runSeldom(t, []*sim.Device{d}, func(t *testing.T, r *rig) {
		r.endRefusalsAfter(writeSensor, d)
		record := r.restoreTo("AT-001", partOf(0x61E4, `"sensor.type": "other", "sensor.cell_factor": 2.5`, ""))
		Equal(t, "record", summary(record), "APPLIED sensor.type:se670>other>other sensor.cell_factor:1.98>2.5>2.5")
		Contains(t, commandsOf(record), "138:0001"+"40200000"+"42f00000")
	})
}
