package profile

import (
	"encoding/hex"
	"math"
	"slices"
	"strings"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/lib/yamlfile"
)

// readSimulation adds one file's part. A later file's values win.
func (b *builder) readSimulation(f file) {
	s := &b.Simulation
	if s.Values == nil {
		s.Variables, s.Values = map[*Variable]Signal{}, map[*Parameter]Value{}
		s.Effects, s.Refusals = map[*Action]Effect{}, map[*Parameter]hart.ResponseCode{}
	}
	// The standard profile gives values for parameters that a model may lack.
	eachParameter := func(n node, use func(*Parameter, node)) {
		for _, group := range n.Repeated() {
			for _, e := range group.Entries() {
				if e.Key.Text() == "each" || f.isStandard && !b.isStandard(e.Key.Text()) {
					continue
				}
				if p := b.referTo(e.Key); p != nil {
					use(p, e.Value)
				}
			}
		}
	}
	f.Read(yamlfile.Fields{
		"hart":      func(n node) { s.HART = readRevision(n) },
		"variables": b.readSignals,
		"mapping":   b.readMapping,
		"logbook":   b.readLogEntries,
		"status": func(n node) {
			var err error
			s.Status, err = hex.DecodeString(strings.ReplaceAll(n.Text(), " ", ""))
			if err != nil || len(s.Status) > hart.MaxStatusBytes {
				n.Errorf("expected up to %d bytes in hexadecimal", hart.MaxStatusBytes)
			}
		},
		"parameters": func(n node) { eachParameter(n, func(p *Parameter, v node) { s.Values[p] = readValue(&p.Field, v) }) },
		"refusals": func(n node) {
			eachParameter(n, func(p *Parameter, v node) { s.Refusals[p] = hart.ResponseCode(v.Int(1, math.MaxInt8)) })
		},
		"ranges": func(list node) {
			for _, n := range list.Repeated() {
				b.readRange(file{n, f.isStandard, f.isUser})
			}
		},
		"actions": func(n node) {
			for _, e := range n.Entries() {
				if a := b.Action(e.Key.Text()); a != nil {
					s.Effects[a] = b.readEffect(a, e.Value)
				} else if !f.isStandard {
					e.Key.Errorf("there is no action %q", e.Key.Text())
				}
			}
		},
	})
}

// isStandard reports whether a parameter is the standard profile's, and not omitted or defined anew.
func (b *builder) isStandard(name string) bool { return b.Parameter(name) != nil && !b.omits(name) }

func (b *builder) referToVariable(n node) *Variable {
	v := b.Variable(n.Text())
	if v == nil {
		n.Errorf("there is no variable %q", n.Text())
	}
	return v
}

func (b *builder) readSignals(n node) {
	for _, e := range n.Entries() {
		var signal Signal
		e.Value.Need("unit", "value")
		e.Value.Read(yamlfile.Fields{
			"unit":  func(n node) { signal.Unit = hart.UnitCode(n.Int(0, math.MaxUint8)) },
			"value": func(n node) { signal.Value = n.Float() },
			"swing": func(n node) { signal.Swing = n.Float() },
		})
		if v := b.referToVariable(e.Key); v != nil {
			b.Simulation.Variables[v] = signal
		}
	}
}

func (b *builder) readMapping(list node) {
	b.Simulation.Mapping = nil
	for i, n := range list.Items() {
		switch v := b.referToVariable(n); {
		case v == nil:
		case v.Query != nil || i >= hart.DynamicCount:
			n.Errorf("the mapping takes up to four variables that have a code")
		default:
			b.Simulation.Mapping = append(b.Simulation.Mapping, v)
		}
	}
}

// readRange lets an entry take the place of an earlier one for the same range. A built-in part may name parameters that a profile lacks.
func (b *builder) readRange(f file) {
	if !f.isUser && (b.Parameter(f.Get("lower").Text()) == nil || b.Parameter(f.Get("upper").Text()) == nil) {
		return
	}
	var r Range
	f.Need("lower", "upper", "responses")
	f.Read(allow(yamlfile.Fields{
		"lower":  func(n node) { r.Lower = b.referTo(n) },
		"upper":  func(n node) { r.Upper = b.referTo(n) },
		"limits": func(n node) { r.Limits = n.Text() },
		"while":  func(n node) { r.While = b.readState(n) },
		"responses": func(n node) {
			for _, code := range readNumbers(n, math.MaxInt8) {
				r.Responses = append(r.Responses, hart.ResponseCode(code))
			}
		},
	}, "each"))
	switch {
	case r.Lower == nil || r.Upper == nil:
	case r.Lower.Block != r.Upper.Block && f.isUser:
		f.Errorf("%s and %s must be in one block", r.Lower.Name, r.Upper.Name)
	case r.Limits != "" && b.Parameter(r.Limits+".upper_limit") == nil && f.isUser:
		f.Errorf("there is no parameter %s.upper_limit", r.Limits)
	default:
		isReplaced := func(old Range) bool { return old.Lower == r.Lower && old.While == nil && r.While == nil }
		b.Simulation.Ranges = append(slices.DeleteFunc(b.Simulation.Ranges, isReplaced), r)
	}
}

func (b *builder) readLogEntries(list node) {
	if b.Logbook == nil {
		list.Errorf("the profile has no logbook")
		return
	}
	b.Simulation.Logbook = nil
	for _, n := range list.Repeated() {
		entry, fields := map[string]Value{}, allow(yamlfile.Fields{}, "each")
		for _, f := range b.Logbook.Fields {
			fields[f.Name] = func(n node) { entry[f.Name] = readValue(f, n) }
		}
		n.Read(fields)
		b.Simulation.Logbook = append(b.Simulation.Logbook, entry)
	}
}

func (b *builder) readEffect(a *Action, n node) Effect {
	effect := Effect{Sets: map[*Parameter]Value{}}
	orArgument := func(n node, literal func() Value) Value {
		if find(a.Arguments, func(f *Field) bool { return f.Name == n.Text() }) != nil {
			return Text(n.Text())
		}
		return literal()
	}
	n.Read(yamlfile.Fields{
		"factory":      func(n node) { effect.Factory = n.Bool() },
		"restarts":     func(n node) { effect.Restarts = n.Bool() },
		"ignores_lock": func(n node) { effect.IgnoresLock = n.Bool() },
		"sets": func(n node) {
			for _, e := range n.Entries() {
				if p := b.referTo(e.Key); p != nil {
					effect.Sets[p] = orArgument(e.Value, func() Value { return readValue(&p.Field, e.Value) })
				}
			}
		},
		"status": func(list node) {
			for _, n := range list.Items() {
				change := StatusChange{Mask: math.MaxUint8}
				n.Need("byte", "to")
				n.Read(yamlfile.Fields{
					"byte": func(n node) { change.Byte = n.Int(0, hart.MaxStatusBytes-1) },
					"mask": func(n node) { change.Mask = readByteMask(n) },
					"to": func(n node) {
						change.To = orArgument(n, func() Value { return Number(float64(n.Int(0, math.MaxUint8))) })
					},
				})
				effect.Status = append(effect.Status, change)
			}
		},
	})
	return effect
}
