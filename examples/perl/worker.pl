#!/usr/bin/env perl
# A Tutti worker in Perl, with only the required parts of docs/protocol.md and no module beyond the language's own.
#
#   Cluster.add(2, { command: ["perl", "examples/perl/worker.pl"] })
#   tutti conform -- perl examples/perl/worker.pl
use v5.20;
use warnings;
use experimental "signatures";
use B;

use constant { HELLO => 0, CALL => 1, REPLY => 2, FAIL => 3, ERROR_EXTENSION => 7 };

my %tasks = (
  "perl.words"    => sub ($text) { [ $text =~ /\w+/g ] },
  "conform.echo"  => sub ($value) { $value },
  "conform.print" => sub ($text) { say $text; undef },
  "conform.half"  => sub ($number) {
    die "negative\n" if $number < 0;
    die { _tag => "Refused", number => $number } if $number % 2;
    $number >> 1;
  },
);

# What Perl has no type for (a boolean, bytes, an extension) stays as the bytes that it came in.
sub opaque ($bytes) { bless \$bytes, "Opaque" }

# Reads one MessagePack value from the front of $$data.
sub decode ($data) {
  my $take   = sub ($count) { substr $$data, 0, $count, "" };
  my $marker = ord $take->(1);
  my $length = sub ($first) { unpack((qw(C n N))[ $marker - $first ], $take->(1 << $marker - $first)) };
  my $text   = sub ($count) { utf8::decode(my $string = $take->($count)); $string };
  my $list   = sub ($count) { map { scalar decode($data) } 1 .. $count };
  return $marker                           if $marker < 0x80;
  return { $list->(2 * ($marker & 15)) }   if $marker < 0x90;
  return [ $list->($marker & 15) ]         if $marker < 0xa0;
  return $text->($marker & 31)             if $marker < 0xc0;
  return undef                             if $marker == 0xc0;
  return opaque(chr $marker)               if $marker < 0xc4;
  if ($marker < 0xca) {
    my ($is_extension, $count) = $marker < 0xc7 ? (0, $length->(0xc4)) : (1, $length->(0xc7));
    return opaque(pack("CN", $is_extension ? 0xc9 : 0xc6, $count) . $take->($count + $is_extension));
  }
  if ($marker < 0xd4) {
    my $format = (qw(f> d> C n N Q> c s> l> q>))[ $marker - 0xca ];
    return scalar unpack $format, $take->(length pack $format, 0);
  }
  return opaque(chr($marker) . $take->(1 + (1 << $marker - 0xd4))) if $marker < 0xd9;
  return $text->($length->(0xd9))          if $marker < 0xdc;
  return [ $list->($length->(0xdb)) ]      if $marker < 0xde;
  return { $list->(2 * $length->(0xdd)) }  if $marker < 0xe0;
  return $marker - 0x100;
}

# The widest form of each type is always right.
sub encode ($value) {
  return "\xc0"  if !defined $value;
  return $$value if ref $value eq "Opaque";
  return pack("CN", 0xdd, scalar @$value) . join "", map { encode($_) } @$value if ref $value eq "ARRAY";
  return pack("CN", 0xdf, scalar keys %$value) . join "", map { encode($_) } %$value if ref $value eq "HASH";
  die "A result holds a " . ref($value) . ", which cannot be sent.\n" if ref $value;
  my $flags = B::svref_2object(\$value)->FLAGS;
  return pack "Cq>", 0xd3, $value if $flags & B::SVf_IOK && !($flags & B::SVf_POK);
  return pack "Cd>", 0xcb, $value if $flags & B::SVf_NOK && !($flags & B::SVf_POK);
  utf8::encode($value);
  return pack "CN/a*", 0xdb, $value;
}

# A hash with a _tag is a declared error, and anything else is a crash.
sub error ($thrown) {
  my @parts = ref $thrown eq "HASH" ? ($thrown->{_tag}, "", "", $thrown) : ("Died", "$thrown" =~ s/\n\z//r, "", {});
  my $payload = encode(\@parts);
  return opaque(pack("CNC", 0xc9, length $payload, ERROR_EXTENSION) . $payload);
}

defined $ENV{TUTTI_FD} or die "Tutti starts this program as a worker. The top of the file says how.\n";
open my $in,  "<&=:raw", $ENV{TUTTI_FD} or die "The pipe is not open: $!\n";
open my $out, ">&:raw",  $ENV{TUTTI_FD} or die "The pipe is not open: $!\n";
$_->autoflush for $out, \*STDOUT;
$SIG{$_} = sub { } for qw(INT TERM USR1 USR2);

sub take ($count) {
  my $bytes = "";
  while (length $bytes < $count) {
    my $got = read $in, $bytes, $count - length $bytes, length $bytes;
    exit 0 if !$got && !(!defined $got && $!{EINTR});
  }
  return $bytes;
}

sub send_message ($kind, $id, $value, $attachments = [], @buffers) {
  my $head = encode([ $kind, $id, $attachments ]);
  print $out pack("NN", length $head, length $value), $head, $value, @buffers;
}

send_message(HELLO, 0, encode({ versions => [1], language => "perl", tasks => { map { $_ => {} } keys %tasks } }));

while (1) {
  my ($head, $value) = map { take($_) } unpack "NN", take(8);
  my ($kind, $id, $attachments, $operation, $name) = @{ decode(\$head) };
  my @buffers = map { take($_) } grep { !ref } @$attachments;
  next if $kind != CALL;
  my $result = eval {
    die "There is no operation $operation.\n" if $operation ne "run";
    my $task = $tasks{$name} or die "There is no task $name.\n";
    encode(scalar $task->(scalar decode(\$value)));
  };
  # Opaque values may point at the input's attachments, so the reply has the same.
  if (defined $result) { send_message(REPLY, $id, $result, $attachments, @buffers) }
  else                 { send_message(FAIL, $id, encode(error($@))) }
}
