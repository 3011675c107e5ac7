; Exported by pivotmc from encodings/tiny.tso, in the epoch encoding.
; This system reaches a violation if and only if the model does.
; The clauses are satisfiable exactly when the system reaches no violation.
(set-logic HORN)
(declare-fun reachable (Bool Bool Bool Bool Bool Int Bool) Bool)
(assert (forall ((|machine.at0@0| Bool) (|machine.at1@0| Bool) (|machine.at2@0| Bool) (|machine.at4@0| Bool) (|machine.at5@0| Bool) (|machine.available(x_is_1)@0| Int) (|was_at_target@0| Bool)) (=>
  (and
    (and (<= 0 |machine.available(x_is_1)@0|) (<= |machine.available(x_is_1)@0| 1))
    |machine.at0@0|
    (not |machine.at1@0|)
    (not |machine.at2@0|)
    (not |machine.at4@0|)
    (not |machine.at5@0|)
    (= |machine.available(x_is_1)@0| 1)
    (not |was_at_target@0|)
  )
  (reachable |machine.at0@0| |machine.at1@0| |machine.at2@0| |machine.at4@0| |machine.at5@0| |machine.available(x_is_1)@0| |was_at_target@0|))))
(assert (forall ((|machine.at0@0| Bool) (|machine.at1@0| Bool) (|machine.at2@0| Bool) (|machine.at4@0| Bool) (|machine.at5@0| Bool) (|machine.available(x_is_1)@0| Int) (|was_at_target@0| Bool) (|machine.edge[0..1]@0| Int) (|machine.at0@1| Bool) (|machine.at1@1| Bool) (|machine.at2@1| Bool) (|machine.at4@1| Bool) (|machine.at5@1| Bool) (|machine.available(x_is_1)@1| Int) (|was_at_target@1| Bool)) (=>
  (and (reachable |machine.at0@0| |machine.at1@0| |machine.at2@0| |machine.at4@0| |machine.at5@0| |machine.available(x_is_1)@0| |was_at_target@0|)
  (let ((t32 (and (not |machine.at5@0|) (not (and |machine.at0@0| (= 0 |machine.edge[0..1]@0|))) (not (and |machine.at0@0| (<= 1 |machine.edge[0..1]@0|))) (not (and |machine.at2@0| (not (<= |machine.available(x_is_1)@0| 0)))) (not (and |machine.at4@0| (not (<= 1 |machine.available(x_is_1)@0|)))))))
  (and
    (and (<= 0 |machine.edge[0..1]@0|) (<= |machine.edge[0..1]@0| 1))
    (= |machine.at0@1| (and |machine.at2@0| (not t32)))
    (= |machine.at1@1| (and |machine.at5@0| (not t32)))
    (= |machine.at2@1| (and |machine.at0@0| (= 0 |machine.edge[0..1]@0|) (not t32)))
    (= |machine.at4@1| (and |machine.at0@0| (<= 1 |machine.edge[0..1]@0|) (not t32)))
    (= |machine.at5@1| (and |machine.at4@0| (not t32)))
    (= |machine.available(x_is_1)@1| (ite t32 |machine.available(x_is_1)@0| (ite |machine.at2@0| 0 |machine.available(x_is_1)@0|)))
    (= |was_at_target@1| (not (and (not |machine.at1@0|) (not |was_at_target@0|))))
  )))
  (reachable |machine.at0@1| |machine.at1@1| |machine.at2@1| |machine.at4@1| |machine.at5@1| |machine.available(x_is_1)@1| |was_at_target@1|))))
(assert (forall ((|machine.at0@0| Bool) (|machine.at1@0| Bool) (|machine.at2@0| Bool) (|machine.at4@0| Bool) (|machine.at5@0| Bool) (|machine.available(x_is_1)@0| Int) (|was_at_target@0| Bool)) (=>
  (and (reachable |machine.at0@0| |machine.at1@0| |machine.at2@0| |machine.at4@0| |machine.at5@0| |machine.available(x_is_1)@0| |was_at_target@0|)
  (not (and (not |machine.at1@0|) (not |was_at_target@0|))))
  false)))
(check-sat)
