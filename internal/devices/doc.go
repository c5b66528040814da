// Package devices turns a device's replies into named variables, diagnostics
// and health, and says which requests the device needs next. It decides what to
// ask, and never when: it does no I/O and reads no clock.
//
// ways.go decides which command asks for a variable, mapping.go which variable is in which slot, quality.go whether a value
// is good, health.go the diagnostics and NE 107 health, and memory.go how long a diagnostic from before a restart stands.
package devices
