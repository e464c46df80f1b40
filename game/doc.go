// Package game decides which devices a gateway checks when it cannot afford to
// check them all. It does no I/O.
//
// Each epoch the gateway checks a set of devices whose cost fits its budget,
// and an attacker tampers with a few devices and gains the value of those that
// went unchecked. The attacker knows the strategy and every past set, but not
// the present one.
package game
