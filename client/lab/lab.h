/* `ringkv lab`: experiments with placement algorithms, without a cluster. */
#ifndef CLIENT_LAB_LAB_H
#define CLIENT_LAB_LAB_H

#define LAB_SUMMARY "compare placement algorithms and predict a change, without a cluster"

/* argv[0] is "lab". Returns the exit status. */
int lab_main(int argc, char **argv);

#endif
