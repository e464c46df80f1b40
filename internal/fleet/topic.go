package fleet

import (
	"cmp"
	"errors"
	"net"
	"net/url"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Topic is a topic on one of the user's MQTT brokers, written
// mqtt://user@host:port/topic, or mqtts:// for TLS. It holds no password.
type Topic struct {
	TLS  bool
	User string
	Host string // with its port
	Name string
}

const maxTopicBytes = 1024

// ParseTopic reads a topic's URL, and returns apart the password that it may hold. No error repeats the URL.
func ParseTopic(address string) (t Topic, password string, err error) {
	scheme, rest, _ := strings.Cut(address, "://")
	// By hand, because the # of a topic filter starts a fragment in other URLs.
	authority, name, _ := strings.Cut(rest, "/")
	u, err := url.Parse("//" + authority)
	if scheme != "mqtt" && scheme != "mqtts" || err != nil || u.Hostname() == "" || name == "" || strings.ContainsAny(authority, "?#") {
		return t, "", errors.New("a topic is written mqtt://host:port/topic, or mqtts:// for TLS, with user@ before the host if need be")
	}
	t = Topic{TLS: scheme == "mqtts", User: u.User.Username(), Name: name}
	port := cmp.Or(u.Port(), map[bool]string{false: "1883", true: "8883"}[t.TLS])
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return Topic{}, "", errors.New("a broker's port must be 1 to 65535")
	}
	t.Host = net.JoinHostPort(strings.ToLower(u.Hostname()), port)
	if len(name) > maxTopicBytes || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return Topic{}, "", errors.New("a topic's name is too long, or is not plain text")
	}
	levels := strings.Split(name, "/")
	for i, level := range levels {
		if strings.ContainsAny(level, "+#") && level != "+" && (level != "#" || i < len(levels)-1) {
			return Topic{}, "", errors.New("in a topic, + must stand for a whole level, and # for the last")
		}
	}
	password, _ = u.User.Password()
	return t, password, nil
}

// IsZero reports that no topic is set.
func (t Topic) IsZero() bool { return t == Topic{} }

// Broker returns the URL of the topic's broker.
func (t Topic) Broker() string {
	u := url.URL{Scheme: map[bool]string{false: "mqtt", true: "mqtts"}[t.TLS], Host: t.Host}
	if t.User != "" {
		u.User = url.User(t.User)
	}
	return u.String()
}

// String returns the topic's URL.
func (t Topic) String() string { return t.Broker() + "/" + t.Name }

// MarshalText returns the topic's URL.
func (t Topic) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText reads a URL that holds no password.
func (t *Topic) UnmarshalText(text []byte) error {
	parsed, password, err := ParseTopic(string(text))
	if password != "" {
		return errors.New("a topic's URL holds a password, which belongs in a secret file: see docs/how-to/bare.md")
	}
	*t = parsed
	return err
}

// HasWildcard reports that t stands for several topics.
func (t Topic) HasWildcard() bool { return strings.ContainsAny(t.Name, "+#") }

// Covers reports that a subscriber to t gets what is published on other.
func (t Topic) Covers(other Topic) bool {
	if t.IsZero() || t.Host != other.Host {
		return false
	}
	filter, levels := strings.Split(t.Name, "/"), strings.Split(other.Name, "/")
	for i, want := range filter {
		if want == "#" {
			return true
		}
		if i == len(levels) || want != "+" && want != levels[i] {
			return false
		}
	}
	return len(filter) == len(levels)
}

func checkAlarmTopic(address string) error {
	if t, _, err := ParseTopic(address); err != nil || t.HasWildcard() {
		return errors.New("is not the mqtt or mqtts URL of one topic")
	}
	return nil
}
