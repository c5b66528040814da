package profile

import "github.com/hartgate/hartgate/internal/hart"

// This file has what a profile tells the simulator. The gateway itself uses none of it.

// Simulation is what the simulator needs to play the model.
type Simulation struct {
	HART      uint8 // zero if the profile has no simulation
	Mapping   []*Variable
	Variables map[*Variable]Signal // the variables that the simulated sensor provides
	Values    map[*Parameter]Value
	Status    []byte // the reply to command 48 while all is well
	Effects   map[*Action]Effect
	Logbook   []map[string]Value // oldest first
	// Refusals gives the response code for a value that is no choice, where that is not 2.
	Refusals map[*Parameter]hart.ResponseCode
	Ranges   []Range
}

// Range is two parameters of one block that a simulated device judges together.
type Range struct {
	Lower, Upper *Parameter
	// Limits is the group that has lower_limit, upper_limit and minimum_span for it, or empty.
	Limits string
	While  *State // nil if the entry always applies
	// Responses are the codes with which the device can answer a bad range.
	Responses []hart.ResponseCode
}

// Signal is a simulated variable.
type Signal struct {
	Unit         hart.UnitCode
	Value, Swing float64
}

// Effect is what a simulated action does. A text value that names an argument stands for the argument.
type Effect struct {
	Sets     map[*Parameter]Value
	Status   []StatusChange
	Factory  bool // parameters go back to their first values
	Restarts bool
	// IgnoresLock says that a locked device takes the action from every master.
	IgnoresLock bool
}

// StatusChange sets bits of command 48's reply, to a number or to the code of an argument.
type StatusChange struct {
	Byte int
	Mask byte
	To   Value
}
