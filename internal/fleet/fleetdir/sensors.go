package fleetdir

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/crypto/bcrypt"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/watermark"
)

// DeviceTable returns the path of the table that holds the secrets of the devices
// of a kind. A folder for each would take minutes to write, and gigabytes.
func (d Dir) DeviceTable() string { return d.Path("secrets", "devices.csv") }

// tableHead names the columns, and so the table's version.
const tableHead = "id,password,key"

// tabled is a device's row. A raw sensor has a password, and a device that marks for itself a key.
type tabled struct{ password, key string }

func (d Dir) readTable() (map[string]tabled, error) {
	text, err := os.ReadFile(d.DeviceTable())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	all := strings.TrimPrefix(string(text), "\uFEFF")
	rows, number := make(map[string]tabled, strings.Count(all, "\n")), 0
	for line := range strings.Lines(all) {
		line = strings.TrimSpace(line)
		id, rest, _ := strings.Cut(line, ",")
		password, key, whole := strings.Cut(rest, ",")
		_, twice := rows[id]
		switch number++; {
		case number == 1 && line == tableHead, number > 1 && line == "":
		case number == 1 || !whole || twice || strings.Contains(line, `"`):
			return nil, fmt.Errorf("%s is damaged in line %d: its rows are %s", d.DeviceTable(), number, tableHead)
		case password != "" && len(password) < leastSecret:
			return nil, fmt.Errorf("%s: line %d: a secret needs at least %d characters", d.DeviceTable(), number, leastSecret)
		default:
			rows[id] = tabled{password, key}
		}
	}
	return rows, nil
}

// issueDevices makes what raw and self-marking devices need, and returns the hashes
// of the passwords. A secret stays where it is when its device gains or loses a kind.
func (d Dir) issueDevices(master watermark.MasterKey, f *fleet.Fleet, oldHashes map[string]string) (map[string]string, error) {
	rows, err := d.readTable()
	if err != nil {
		return nil, err
	}
	folders, unread := os.ReadDir(d.Path("secrets", "devices"))
	if unread != nil && !errors.Is(unread, fs.ErrNotExist) {
		return nil, unread
	}
	hasFolder := make(map[string]bool, len(folders))
	for _, folder := range folders {
		hasFolder[folder.Name()] = true
	}
	hashes, table := make(map[string]string, len(oldHashes)), []byte(tableHead+"\n")
	for _, device := range f.Active() {
		id := device.ID
		row, listed := rows[id]
		own := hasFolder[id] || !listed && device.Kind == ""
		switch {
		case own && device.Source == fleet.Self:
			err = writeFile(d.deviceKeyFile(id), append(keyText(master, device), '\n'), 0o600)
		case own && device.Source == fleet.Raw:
			hashes[id], err = d.keepPassword(id, oldHashes[id])
		case device.Source == fleet.Self:
			table = fmt.Appendf(table, "%s,%s,%s\n", id, row.password, keyText(master, device))
		case device.Source == fleet.Raw:
			if row.password == "" {
				row.password = rand.Text()
			}
			hashes[id] = quickHash(row.password)
			fallthrough
		case !own && row.password != "":
			table = fmt.Appendf(table, "%s,%s,\n", id, row.password)
		}
		if err != nil {
			return nil, err
		}
	}
	if rows == nil && len(table) == len(tableHead+"\n") {
		return hashes, nil
	}
	return hashes, writeFile(d.DeviceTable(), table, 0o600)
}

// keepPassword makes a sensor's password file if it has none, and returns the hash.
func (d Dir) keepPassword(id, oldHash string) (string, error) {
	if err := keep(d.passwordFile(id), randomLine()); err != nil {
		return "", err
	}
	password, err := parseFile(d.passwordFile(id), parseLine)
	if err != nil {
		return "", err
	}
	if PasswordMatches(oldHash, password) {
		return oldHash, nil
	}
	return slowHash(password)
}

// quickPrefix starts the hashes of the table's passwords. 128 random bits need
// no stretching, and even the cheapest bcrypt takes a millisecond.
const quickPrefix = "sha256:"

func quickHash(password string) string {
	sum := sha256.Sum256([]byte(password))
	return quickPrefix + base64.RawURLEncoding.EncodeToString(sum[:18])
}

func slowHash(password string) (string, error) {
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	return string(hash), err
}

// PasswordMatches checks a password against a hash of [Users.Sensors].
func PasswordMatches(hash, password string) bool {
	if strings.HasPrefix(hash, quickPrefix) {
		return subtle.ConstantTimeCompare([]byte(hash), []byte(quickHash(password))) == 1
	}
	return bcrypt.CompareHashAndPassword([]byte(hash), []byte(password)) == nil
}

// BcryptUsers is Users for another NATS server, which knows no other hash.
func (d Dir) BcryptUsers() (Users, error) {
	users, err := d.Users()
	if err != nil {
		return users, err
	}
	var rows map[string]tabled
	for id, hash := range users.Sensors {
		if !strings.HasPrefix(hash, quickPrefix) {
			continue
		}
		if rows == nil {
			if rows, err = d.readTable(); err != nil {
				return users, err
			}
		}
		password := rows[id].password
		if password == "" {
			password, _ = parseFile(d.passwordFile(id), parseLine) // a failure is named next
		}
		if !PasswordMatches(hash, password) {
			return users, fmt.Errorf(`%s lacks the password of %s: run "sigmark issue"`, d.DeviceTable(), id)
		}
		if users.Sensors[id], err = slowHash(password); err != nil {
			return users, err
		}
	}
	return users, nil
}

// SensorPassword reads a raw device's password. Its user name is its id.
func (d Dir) SensorPassword(id string) (string, error) {
	password, err := parseFile(d.passwordFile(id), parseLine)
	if !errors.Is(err, fs.ErrNotExist) {
		return password, err
	}
	rows, unread := d.readTable()
	if unread != nil || rows[id].password != "" {
		return rows[id].password, unread
	}
	return "", err
}

// DeviceCredential returns a raw sensor's password, or the key file of a device that marks for itself.
func (d Dir) DeviceCredential(f *fleet.Fleet, id string) ([]byte, error) {
	device := f.Device(id)
	switch {
	case device == nil || !device.Active():
		return nil, fmt.Errorf("%q is not enrolled in %s", id, d.FleetFile())
	case device.Source == fleet.Raw:
		password, err := d.SensorPassword(id)
		return []byte(password + "\n"), err
	case device.Source != fleet.Self:
		return nil, fmt.Errorf("%s has source %s, and so no secret outside the embedder", id, device.Source)
	}
	key, err := os.ReadFile(d.deviceKeyFile(id))
	if !errors.Is(err, fs.ErrNotExist) {
		return key, err
	}
	rows, unread := d.readTable()
	if unread != nil || rows[id].key != "" {
		return []byte(rows[id].key + "\n"), unread
	}
	return nil, err
}

// CredentialPlace says where a device's password or key is kept.
func (d Dir) CredentialPlace(device *fleet.Device) string {
	path := d.passwordFile(device.ID)
	if device.Source == fleet.Self {
		path = d.deviceKeyFile(device.ID)
	}
	if _, err := os.Stat(path); err != nil {
		return d.DeviceTable()
	}
	return path
}
