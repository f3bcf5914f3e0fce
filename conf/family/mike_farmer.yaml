# @package _global_
# The paper's forms.
family: mike_farmer
