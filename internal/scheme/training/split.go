package training

import (
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/scheme/calibrate"
	"github.com/sigmark/sigmark/watermark"
)

// trialSamples is the length of the default trial of the whole scheme.
const trialSamples = 1_000_000

// Split sets what the study trains and tests on: all of input and all of test,
// or without a test signal, the two halves of input.
func (s *Study) Split(input, test []float64) {
	if s.Seen, s.Unseen = input, test; test == nil {
		s.Seen, s.Unseen = input[:len(input)/2], input[len(input)/2:]
	}
}

// DefaultWindows returns how many windows the trial has if nobody says.
func (s *Study) DefaultWindows() int { return trialSamples / max(s.Params.Window, 1) }

// DefaultBeta returns the least amplitude that calibrate recommends for the
// channel. It looks only at the samples trained on, so the test stays unseen.
func (s *Study) DefaultBeta(ch recording.Channel, rate float64) (float64, error) {
	ch.Samples = s.Seen
	wish := calibrate.Wish{Scheme: watermark.LSTM, Window: calibrate.DefaultWindow, Rate: rate, Path: calibrate.Path{Noise: s.Path.Noise}}
	recommended, err := calibrate.Choose(ch, wish)
	return recommended.Params.Beta, err
}
