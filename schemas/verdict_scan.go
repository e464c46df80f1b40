package schemas

import (
	"bytes"
	"encoding/json"
	"math"
	"slices"
	"strconv"
	"time"
)

// Several services read every verdict, and encoding/json would be their greatest cost. So the
// list is scanned here if it is spelled as a verifier spells it. Anything else, and the rest
// of the batch, is left to encoding/json, whose result this must equal.

// scanVerdictBatch reports false if it is not sure of the result.
func scanVerdictBatch(data []byte) (VerdictBatch, bool) {
	const key = `,"verdicts":`
	head, list, found := bytes.Cut(data, []byte(key+"["))
	// With no nesting and no escape before it, the key is the batch's own.
	if !found || len(head) == 0 || bytes.ContainsAny(head[1:], `{[\`) {
		return VerdictBatch{}, false
	}
	s := verdictScanner{rest: list}
	const shortest = len(`{"channel":0,"received":"2006-01-02T15:04:05Z","verdict":"","seq":0,"index":0}`)
	verdicts := make([]Verdict, 0, min(bytes.Count(list, []byte("},{"))+1, len(list)/shortest))
	for !s.failed && !s.skip("]") {
		if len(verdicts) > 0 {
			s.need(",")
		}
		verdicts = append(verdicts, Verdict{})
		s.verdict(&verdicts[len(verdicts)-1])
	}
	var others struct {
		VerdictBatch
		Lists occurrences `json:"verdicts"`
	}
	if s.failed || json.Unmarshal(slices.Concat(head, []byte(key+"[]"), s.rest), &others) != nil || others.Lists != 1 {
		return VerdictBatch{}, false
	}
	others.Verdicts = verdicts
	return others.VerdictBatch, true
}

// occurrences counts how often an object has a key.
type occurrences int

func (n *occurrences) UnmarshalJSON([]byte) error {
	*n++
	return nil
}

// verdictScanner consumes rest. Once it has failed, what it returns means nothing.
type verdictScanner struct {
	rest   []byte
	failed bool
}

// verdict reads the fields in the order of their declaration.
func (s *verdictScanner) verdict(v *Verdict) {
	if s.need("{"); s.skip(`"device":`) {
		v.Device = string(s.text())
		s.need(",")
	}
	v.Channel = uint16(s.whole(`"channel":`, math.MaxUint16))
	if s.skip(`,"start":`) {
		s.time(&v.Start)
	}
	s.need(`,"received":`)
	s.time(&v.Received)
	if s.need(`,"verdict":`); s.skip(`"authentic"`) {
		v.Outcome = Authentic
	} else {
		v.Outcome = Outcome(s.text())
	}
	v.Late = s.skip(`,"late":true`)
	if s.skip(`,"reason":`) {
		v.Reason = string(s.text())
	}
	if s.skip(`,"score":`) {
		v.Score = s.float()
	}
	if s.skip(`,"threshold":`) {
		v.Threshold = s.float()
	}
	if s.skip(`,"key_version":`) {
		v.KeyVersion = uint32(s.whole("", math.MaxUint32))
	}
	if s.skip(`,"model_version":`) {
		v.ModelVersion = uint32(s.whole("", math.MaxUint32))
	}
	v.Seq, v.Index = s.whole(`,"seq":`, math.MaxUint64), int(s.whole(`,"index":`, math.MaxInt))
	if s.skip(`,"samples":`) {
		v.Samples = int(s.whole("", math.MaxInt))
	}
	if s.skip(`,"from":`) {
		v.From = Place{s.whole(`{"seq":`, math.MaxUint64), int(s.whole(`,"index":`, math.MaxInt)), int(s.whole(`,"offset":`, math.MaxInt))}
		s.need("}")
	}
	s.need("}")
}

func (s *verdictScanner) skip(literal string) bool {
	found := len(s.rest) >= len(literal) && string(s.rest[:len(literal)]) == literal
	if found {
		s.rest = s.rest[len(literal):]
	}
	return found
}

func (s *verdictScanner) need(literal string) { s.check(s.skip(literal)) }

func (s *verdictScanner) check(ok bool) { s.failed = s.failed || !ok }

// text reads a string of printable ASCII with no escape.
func (s *verdictScanner) text() []byte {
	s.need(`"`)
	n, rest := 0, s.rest
	for n < len(rest) && rest[n]-' ' <= '~'-' ' && rest[n] != '"' && rest[n] != '\\' {
		n++
	}
	s.rest = rest[n:]
	s.need(`"`)
	return rest[:n]
}

func (s *verdictScanner) time(t *time.Time) { s.check(t.UnmarshalText(s.text()) == nil) }

// digits reads at least one.
func (s *verdictScanner) digits() []byte {
	n, rest := 0, s.rest
	for n < len(rest) && rest[n]-'0' <= 9 {
		n++
	}
	s.check(n > 0)
	s.rest = rest[n:]
	return rest[:n]
}

// whole reads a number that follows a literal.
func (s *verdictScanner) whole(literal string, limit uint64) (n uint64) {
	if s.need(literal); s.skip("0") {
		return 0
	}
	const cannotOverflow = 19
	digits := s.digits()
	for _, digit := range digits {
		n = 10*n + uint64(digit-'0')
	}
	s.check(len(digits) <= cannotOverflow && n <= limit)
	return n
}

func (s *verdictScanner) float() float64 {
	from := s.rest
	if s.skip("-"); !s.skip("0") {
		s.digits()
	}
	if s.skip(".") {
		s.digits()
	}
	if s.skip("e-") || s.skip("e+") {
		s.digits()
	}
	value, err := strconv.ParseFloat(string(from[:len(from)-len(s.rest)]), 64)
	s.check(err == nil)
	return value
}
